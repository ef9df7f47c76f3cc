"""The runbook against the source, so that a new finding or job cannot go undocumented."""

import ast
import re
from pathlib import Path
from typing import get_args

from nightrate.expectations.kinds import KINDS
from nightrate.infra.database.runs import Outcome
from nightrate.tasks.watch import Verdict

ROOT = Path(__file__).parents[1]
RUNBOOK = (ROOT / "docs" / "operations" / "runbook.md").read_text(encoding="utf-8")
FOLDERS = ("flows", "tasks", "models", "expectations", "infra", "nightrate/cli", "nightrate/review")


def arguments(function, position):
    """What calls of the function pass at that position, as a literal or as a constant of their module."""
    for file in (file for folder in FOLDERS for file in (ROOT / folder).rglob("*.py")):
        if f"{function}(" not in (source := file.read_text(encoding="utf-8")):
            continue
        constants = dict(re.findall(r'^(\w+) = "(\w+)"', source, re.MULTILINE))
        for node in ast.walk(ast.parse(source)):
            if isinstance(node, ast.Call) and ast.unparse(node.func) == function and len(node.args) > position:
                given = node.args[position]
                yield (
                    given.value if isinstance(given, ast.Constant) else constants.get(text := ast.unparse(given), text)
                )


def first_cells(text):
    return {name for cell in re.findall(r"^\| (`.*?) \|", text, re.MULTILINE) for name in re.findall("`(.*?)`", cell)}


def test_the_runbook_lists_every_finding_code_and_no_other():
    codes = {*KINDS, *arguments("Finding", 0)} - {"code"}  # the suites pass on a `code` from KINDS
    assert first_cells(RUNBOOK.partition("## The job and its servers")[2]) == codes


def test_the_suites_codes_stand_under_their_effect():
    sections = (section.partition("\n") for section in RUNBOOK.split("\n## "))
    listed = {code: heading.lower() for heading, _, text in sections for code in first_cells(text)}
    assert {code: kind.effect.replace("_", " ") for code, kind in KINDS.items()}.items() <= listed.items()


def test_the_runbook_lists_every_title():
    jobs = set(arguments("alerting", 2))
    titles = {*get_args(Outcome), *get_args(Verdict), *(f"{job} {end}" for job in jobs for end in ("done", "failed"))}
    assert "anchors" in jobs and titles <= first_cells(RUNBOOK)
