"""Airflow's connections, wherever the environment does not say the same thing."""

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
_LIBPQ = ("host", "sslmode", "sslcert", "sslkey", "sslrootcert", "sslcrl", "connect_timeout", "options")


def environment() -> Environment:
    given = Environment().model_dump(exclude_unset=True)
    found: dict[str, Any] = {}
    for variable, name in _DATABASES.items():
        if variable not in given and (connection := _connection(name)):
            found[variable] = database_url(connection)
    if mail := _connection(_MAIL):
        extra = mail.extra_dejson
        found["smtp_url"] = smtp_url(mail)
        for variable, key in _ADDRESSES.items():
            if value := extra.get(key):
                found[variable] = ", ".join(value) if isinstance(value, list) else value
    return Environment(**found | given)


def _connection(name: str) -> Connection | None:
    try:
        return cast(Connection, Connection.get(name))
    except AirflowNotFoundException:
        return None


def database_url(it: Connection) -> str:
    options = {name: str(value) for name, value in it.extra_dejson.items() if name in _LIBPQ}
    host = it.host or None
    if host and host.startswith("/"):  # the folder of a socket
        options["host"] = host
        host = None
    url = URL.create("postgresql", it.login or None, it.password or None, host, it.port, it.schema or None, options)
    return url.render_as_string(hide_password=False)


def smtp_url(it: Connection) -> str:
    """The extra's `disable_ssl` and `disable_tls` mean what they do to Airflow's SMTP provider.

    With neither, the port decides, and a password is never sent in the clear.
    """
    extra = it.extra_dejson
    ssl, tls = (str(extra.get(key)).lower() not in ("true", "1") for key in ("disable_ssl", "disable_tls"))
    if not extra.keys() & {"disable_ssl", "disable_tls"}:
        ssl, tls = it.port == 465, it.port == 587 or bool(it.login)
    login = f"{quote(it.login, safe='')}:{quote(it.password or '', safe='')}@" if it.login else ""
    host = f"[{it.host}]" if ":" in (it.host or "") else it.host or ""
    return f"{'smtps' if ssl else 'smtp+starttls' if tls else 'smtp'}://{login}{host}{f':{it.port}' if it.port else ''}"
