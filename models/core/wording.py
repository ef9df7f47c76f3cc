"""Words counts and lists of names for messages."""

from collections.abc import Collection


def count(number: int, noun: str, plural: str | None = None) -> str:
    """Write a number with its noun, such as "1 night" or "2,555 nights"."""
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}"


def first_few(names: Collection[str], most: int) -> str:
    """List at most `most` of the names and count the rest, such as "loft, mill and 12 more"."""
    return ", ".join(list(names)[:most]) + (f" and {len(names) - most:,} more" if len(names) > most else "")
