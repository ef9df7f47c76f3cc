"""Run the migrations inside the transaction that `open_database` hands over."""

from alembic import context

# Our own version table, because MLflow keeps `alembic_version` and may share the database.
context.configure(connection=context.config.attributes["connection"], version_table="nightrate_version")
context.run_migrations()
