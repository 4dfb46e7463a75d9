"""The schema's version, and the migrations that bring it up to date."""

from alembic import command
from alembic.config import Config
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory
from sqlalchemy import Connection, text

from theatreplan.etl.database import SQL_FOLDER, lock_transaction
from theatreplan.etl.errors import input_error


def migrate(connection: Connection) -> str:
    """Gives the version reached."""
    lock_transaction(connection, "migrate")
    _version(connection)
    # CREATE SCHEMA IF NOT EXISTS needs a right on the database even where the schema exists.
    if connection.scalar(text("SELECT to_regnamespace('theatreplan')")) is None:
        connection.execute(text("CREATE SCHEMA theatreplan"))
    config = _config()
    config.attributes["connection"] = connection
    command.upgrade(config, "head")
    return require_current(connection)


def require_current(connection: Connection) -> str:
    version = _version(connection)
    if version is None or version != ScriptDirectory.from_config(_config()).get_current_head():
        problem = f"has schema version {version}, which is outdated" if version else "has no theatreplan schema"
        raise input_error("The store", problem, "Run `theatreplan db init`.")
    return version


def _version(connection: Connection) -> str | None:
    version = MigrationContext.configure(
        connection, opts={"version_table_schema": "theatreplan"}
    ).get_current_revision()
    if version not in {None, *(script.revision for script in ScriptDirectory.from_config(_config()).walk_revisions())}:
        raise input_error(
            "The store", f"has schema version {version}, from a newer theatreplan", "Upgrade theatreplan."
        )
    return version


def _config() -> Config:
    config = Config()
    config.set_main_option("script_location", str(SQL_FOLDER / "migrations").replace("%", "%%"))
    return config
