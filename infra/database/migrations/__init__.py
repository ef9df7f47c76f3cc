"""Change the schema with numbered Alembic migrations. `revisions.REVISION` names the newest."""
