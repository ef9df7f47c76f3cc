"""Builders of rules that several test files share."""


def above(upper, lower, by=10, **others):
    return {"properties": upper, "above": lower, "above_by": by, **others}
