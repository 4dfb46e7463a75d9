"""Reads Airflow's connections. Each is used only where its THEATREPLAN_* variable is not set."""

from typing import Any, cast
from urllib.parse import quote

from airflow.sdk import Connection
from airflow.sdk.exceptions import AirflowNotFoundException
from sqlalchemy import URL

from theatreplan.service.environment import Environment

_DATABASES = {"database_url": "theatreplan_store", "source_url": "theatreplan_source"}
_MAIL = "theatreplan_smtp"
_ADDRESSES = {"mail_from": "from_email", "report_to": "report_to", "office_to": "office_to", "alert_to": "alert_to"}
"""Each variable's key in the mail connection's extra."""
_LIBPQ_OPTIONS = ("host", "sslmode", "sslcert", "sslkey", "sslrootcert", "sslcrl", "connect_timeout", "options")


def load_environment() -> Environment:
    """Return the THEATREPLAN_* variables, with Airflow's connections in place of those that are not set."""
    from_variables = Environment().model_dump(exclude_unset=True)
    from_connections: dict[str, Any] = {}
    for variable, name in _DATABASES.items():
        if variable not in from_variables and (connection := _find_connection(name)):
            from_connections[variable] = _build_database_url(connection)
    if mail := _find_connection(_MAIL):
        from_connections["smtp_url"] = _build_smtp_url(mail)
        for variable, key in _ADDRESSES.items():
            if value := mail.extra_dejson.get(key):
                from_connections[variable] = ", ".join(value) if isinstance(value, list) else value
    return Environment(**from_connections | from_variables)


def _find_connection(name: str) -> Connection | None:
    try:
        return cast(Connection, Connection.get(name))
    except AirflowNotFoundException:
        return None


def _build_database_url(connection: Connection) -> str:
    options = {name: str(value) for name, value in connection.extra_dejson.items() if name in _LIBPQ_OPTIONS}
    host = connection.host or None
    if host and host.startswith("/"):  # the folder of a socket
        options["host"] = host
        host = None
    url = URL.create(
        "postgresql",
        username=connection.login or None,
        password=connection.password or None,
        host=host,
        port=connection.port,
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
