import re
from pathlib import Path

DOCS = Path(__file__).parents[1] / "docs"
RUNBOOK = (DOCS / "operations" / "runbook.md").read_text(encoding="utf-8")
MANUAL = "\n".join(page.read_text(encoding="utf-8") for page in DOCS.rglob("*.md"))


def first_cells(text):
    return {name for cell in re.findall(r"^\| (`.*?) \|", text, re.MULTILINE) for name in re.findall("`(.*?)`", cell)}
