"""Alembic migrations. Revisions are numbered, and `engine.REVISION` names the newest."""
