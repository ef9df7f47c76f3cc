import re
from pathlib import Path

RUNBOOK = (Path(__file__).parents[1] / "docs" / "operations" / "runbook.md").read_text(encoding="utf-8")


def first_cells(text):
    return {name for cell in re.findall(r"^\| (`.*?) \|", text, re.MULTILINE) for name in re.findall("`(.*?)`", cell)}
