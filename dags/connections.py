"""Reads Airflow's connections. Each is used only where its THEATREPLAN_* variable is not set.

Without a connection, theatreplan has a default: the embedded Postgres, the reference tables, or mail saved as files.
But Airflow also answers "not defined" when a secrets backend fails. So a default is taken only if there is no sign
that the connection exists.
"""

from contextlib import suppress
from typing import Any, cast
from urllib.parse import quote

from airflow.sdk import Connection
from airflow.sdk.configuration import conf, get_custom_secret_backend
from airflow.sdk.exceptions import AirflowNotFoundException
from sqlalchemy import URL

from theatreplan.etl.errors import InputError, ServiceError
from theatreplan.service.environment import Environment

STORE = "theatreplan_store"
SOURCE = "theatreplan_source"
MAIL = "theatreplan_smtp"
_VARIABLES = {STORE: "database_url", SOURCE: "source_url", MAIL: "smtp_url"}
_ADDRESSES = {"mail_from": "from_email", "report_to": "report_to", "office_to": "office_to", "alert_to": "alert_to"}
"""Each variable's key in the mail connection's extra."""
_LIBPQ_OPTIONS = (
    *("host", "port", "target_session_attrs", "connect_timeout", "options", "client_encoding"),
    *("sslmode", "sslcert", "sslkey", "sslrootcert", "sslcrl"),
)


def load_environment(*only: str) -> Environment:
    """Return the THEATREPLAN_* variables, with Airflow's connections in place of those that are not set.

    Raise ServiceError if a connection may be in use and cannot be had. `only` names the connections that are needed.
    """
    environment = Environment()
    from_variables = environment.model_dump(exclude_unset=True)
    from_connections: dict[str, Any] = {"airflow_url": get_base_url()}
    for name in only or _VARIABLES:
        needed = {_VARIABLES[name], *(_ADDRESSES if name == MAIL else ())}
        if needed - from_variables.keys() and (connection := _find_connection(environment, name)):
            from_connections |= _read_mail(connection) if name == MAIL else {_VARIABLES[name]: _build_url(connection)}
    environment = Environment(**from_connections | from_variables)
    if STORE in (only or _VARIABLES) and not (environment.database_url or (environment.home / "postgres").exists()):
        raise ServiceError(f"Airflow has no connection {STORE}, and THEATREPLAN_DATABASE_URL is not set.")
    return environment


def get_base_url() -> str:
    """Return the address at which people open Airflow. It is empty unless `[api] base_url` is set."""
    return str(conf.get("api", "base_url", fallback="") or "")


def _find_connection(environment: Environment, name: str) -> Connection | None:
    """Return the connection, or None if it is really not defined. A file in the home records that it was found."""
    record = environment.home / "connections" / name
    try:
        connection = cast(Connection, Connection.get(name))
    except AirflowNotFoundException:
        if record.exists():
            remedy = f"Check Airflow's secrets backend. If the connection was removed on purpose, delete {record}."
            raise ServiceError(f"Airflow does not find the connection {name}, which was in use. {remedy}") from None
        if not getattr(environment, _VARIABLES[name]):
            _require_backend_to_lack(name)
        return None
    with suppress(InputError, OSError):
        (environment.folder("connections") / name).touch()
    return connection


def _require_backend_to_lack(name: str) -> None:
    """Ask the secrets backend again, without Airflow in between, and raise unless it says that there is none."""
    try:
        backend = get_custom_secret_backend(worker_mode=True)
        if backend is None or not backend.get_connection(conn_id=name):
            return
        cause = "it answered only at the second try"
    except Exception as error:
        cause = type(error).__name__  # its message might quote a secret
    raise ServiceError(f"Airflow's secrets backend failed to look up the connection {name}: {cause}.")


def _read_mail(connection: Connection) -> dict[str, str]:
    variables = {"smtp_url": _build_smtp_url(connection)}
    for variable, key in _ADDRESSES.items():
        if value := connection.extra_dejson.get(key):
            variables[variable] = ", ".join(value) if isinstance(value, list) else value
    return variables


def _build_url(connection: Connection) -> str:
    options = {name: str(value) for name, value in connection.extra_dejson.items() if name in _LIBPQ_OPTIONS}
    host = connection.host or None
    port = connection.port
    if host and host.startswith("/"):  # the folder of a socket
        options["host"] = host
        host = None
    elif host and "," in host:  # several hosts. If their ports differ, the extra's `port` lists them
        ports = options.get("port") or ",".join(str(port or 5432) for _ in host.split(","))
        options |= {"host": host, "port": ports}
        host = port = None
    url = URL.create(
        "postgresql",
        username=connection.login or None,
        password=connection.password or None,
        host=host,
        port=port,
        database=connection.schema or None,
        query=options,
    )
    return url.render_as_string(hide_password=False)


def _build_smtp_url(connection: Connection) -> str:
    login = ""
    if connection.login:
        login = f"{quote(connection.login, safe='')}:{quote(connection.password or '', safe='')}@"
    host = connection.host or ""
    if ":" in host:  # an IPv6 address
        host = f"[{host}]"
    port = f":{connection.port}" if connection.port else ""
    return f"{_choose_smtp_scheme(connection)}://{login}{host}{port}"


def _choose_smtp_scheme(connection: Connection) -> str:
    """Choose the encryption from the extra's `disable_ssl` and `disable_tls`, as Airflow's SMTP provider does.

    If neither is given, the port decides, and a password is never sent unencrypted.
    """
    extra = connection.extra_dejson
    if "disable_ssl" in extra or "disable_tls" in extra:
        uses_ssl = not _is_true(extra.get("disable_ssl"))
        uses_starttls = not _is_true(extra.get("disable_tls"))
    else:
        uses_ssl = connection.port == 465
        uses_starttls = connection.port == 587 or bool(connection.login)
    if uses_ssl:
        return "smtps"
    return "smtp+starttls" if uses_starttls else "smtp"


def _is_true(value: object) -> bool:
    return str(value).lower() in ("true", "1")
