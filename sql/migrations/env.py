"""Alembic's entry point. `theatreplan db init` hands it an open connection, inside one transaction."""

from alembic import context

context.configure(connection=context.config.attributes["connection"], version_table_schema="theatreplan")
context.run_migrations()
