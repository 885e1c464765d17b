"""Alembic runs this. `storage.migrate` hands it an open transaction."""

from alembic import context

from storage.migrate import VERSION_TABLE

context.configure(
    connection=context.config.attributes["connection"], version_table=VERSION_TABLE, transactional_ddl=True
)
with context.begin_transaction():
    context.run_migrations()
