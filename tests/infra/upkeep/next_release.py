"""A Nightrate with one more migration than this one, so that upgrades are tested whatever the last revision is."""

import shutil
import sys
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from nightrate.infra.database import revisions

NEXT = "9000"
_MIGRATION = f"""
from alembic import op

revision, down_revision = {NEXT!r}, {revisions.REVISION!r}

def upgrade():
    op.create_index("of_the_next_release", "decision_log", ["decided_by"])
"""


@contextmanager
def as_next_release(scratch=None):
    with TemporaryDirectory(dir=scratch) as name:
        folder = shutil.copytree(revisions.MIGRATIONS, Path(name, "migrations"))
        (folder / "versions" / f"v{NEXT}_next.py").write_text(_MIGRATION)
        changed = {"MIGRATIONS": folder, "REVISIONS": [*revisions.REVISIONS, NEXT], "REVISION": NEXT}
        original = {name: getattr(revisions, name) for name in changed}
        _set_everywhere(changed)
        try:
            yield
        finally:
            _set_everywhere(original)  # also in the modules that were imported meanwhile


def _set_everywhere(values):
    for module in [module for name, module in sys.modules.items() if name.startswith("nightrate.")]:
        vars(module).update({name: values[name] for name in values.keys() & vars(module).keys()})
