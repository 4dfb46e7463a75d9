"""The schema's version, and the migrations that bring it up to date."""

from functools import cache

from alembic import command
from alembic.config import Config
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory
from sqlalchemy import Connection, text

from theatreplan.etl.database import SQL_FOLDER, lock_transaction
from theatreplan.etl.errors import ServiceError, input_error


def migrate(connection: Connection) -> str:
    """Bring the store up to date, and return its version."""
    lock_transaction(connection, "migrate")
    require_utf8(connection)
    if _read_version(connection) in (None, "0001"):
        _require_temporary_tables(connection)
    # CREATE SCHEMA IF NOT EXISTS needs a right on the database even where the schema exists.
    if connection.scalar(text("SELECT to_regnamespace('theatreplan')")) is None:
        connection.execute(text("CREATE SCHEMA theatreplan"))
    config = _config()
    config.attributes["connection"] = connection
    command.upgrade(config, "head")
    return require_current(connection)


def require_current(connection: Connection) -> str:
    """Return the store's version. Raise InputError unless it is the latest."""
    version = _read_version(connection)
    if version is None or version != _list_versions()[0]:
        problem = f"has schema version {version}, which is outdated" if version else "has no theatreplan schema"
        raise input_error("The store", problem, "Run `theatreplan db init`.")
    return version


def require_utf8(connection: Connection) -> None:
    """Raise InputError unless the store's database can hold any name."""
    if (encoding := connection.scalar(text("SHOW server_encoding"))) != "UTF8":
        problem = f"is in a database with the encoding {encoding}, which cannot hold every name"
        remedy = (
            "Use a database made with CREATE DATABASE ... ENCODING 'UTF8' TEMPLATE template0. "
            "To keep an existing store, copy it there with pg_dump --schema=theatreplan."
        )
        raise input_error("The store", problem, remedy)


def require_writable(connection: Connection) -> None:
    """Raise ServiceError if the store is a replica, or is set to be read-only."""
    if connection.scalar(text("SHOW transaction_read_only")) == "on":
        raise ServiceError("The store is read-only, as it is during a failover.")


def _require_temporary_tables(connection: Connection) -> None:
    """Raise InputError unless this role may create the temporary tables of migration 0002."""
    query = """
        SELECT format('GRANT TEMPORARY ON DATABASE %I TO %I', current_database(), current_user)
        WHERE NOT has_database_privilege(current_database(), 'TEMPORARY')
    """
    if grant := connection.scalar(text(query)):
        remedy = f"Have the database's owner run: {grant}. It can be revoked after `theatreplan db init`."
        raise input_error("The store", "cannot be created or migrated without temporary tables", remedy)


def _read_version(connection: Connection) -> str | None:
    """Return the store's version, if it has one. Raise InputError if it is from a newer release."""
    context = MigrationContext.configure(connection, opts={"version_table_schema": "theatreplan"})
    version = context.get_current_revision()
    if version is not None and version not in _list_versions():
        problem = f"has schema version {version}, from a newer theatreplan"
        raise input_error("The store", problem, "Upgrade theatreplan.")
    return version


@cache
def _list_versions() -> list[str]:
    """Return the versions that the migrations lead to, the latest first."""
    return [script.revision for script in ScriptDirectory.from_config(_config()).walk_revisions()]


def _config() -> Config:
    config = Config()
    config.set_main_option("script_location", str(SQL_FOLDER / "migrations").replace("%", "%%"))
    return config
