"""The runbook against the product. conftest.py also looks up every finding that any test makes the product raise."""

from typing import get_args

from nightrate.expectations.kinds import KINDS
from nightrate.infra.database.runs import Outcome
from tests.runbook import MANUAL, RUNBOOK, first_cells


def test_the_suites_codes_stand_under_their_effect():
    sections = (section.partition("\n") for section in MANUAL.split("\n## "))
    listed = {(code, heading.lower()) for heading, _, text in sections for code in first_cells(text)}
    assert {(code, kind.effect.replace("_", " ")) for code, kind in KINDS.items()} <= listed


def test_the_runbook_lists_every_outcome_of_a_run():
    assert set(get_args(Outcome)) <= first_cells(RUNBOOK)
