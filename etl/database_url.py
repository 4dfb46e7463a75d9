"""Reads the URL of a Postgres database."""

import re
from contextlib import suppress
from urllib.parse import unquote

from sqlalchemy import URL, make_url
from sqlalchemy.exc import ArgumentError

from theatreplan.etl.errors import input_error

_SEVERAL_HOSTS = re.compile(r"(?P<before>[\w+]+://(?:.*@)?)(?P<hosts>[^/?@]*,[^/?@]*)(?P<after>[/?][^@]*)?")
_HOST_AND_PORT = re.compile(r"(?:\[(?P<ipv6>.*)\]|(?P<name>[^:]+))(?::(?P<port>\d+))?")


def parse_url(url: str, name: str) -> URL:
    """Parse a URL in SQLAlchemy's form, or in libpq's form with several hosts. No error quotes it."""
    parsed = None
    with suppress(ArgumentError, ValueError):
        parsed = _parse_several_hosts(match) if (match := _SEVERAL_HOSTS.fullmatch(url)) else make_url(url)
    # An unescaped @ would leave a part of the password in the host's name, and so in error messages.
    if parsed is None or parsed.get_backend_name() not in ("postgres", "postgresql") or "@" in (parsed.host or ""):
        remedy = "Write postgresql://user:password@host/database, with any @ in the password as %40."
        raise input_error(name, "has no valid Postgres URL", remedy)
    return parsed


def _parse_several_hosts(url: re.Match[str]) -> URL:
    servers = [_HOST_AND_PORT.fullmatch(server) for server in url["hosts"].split(",")]
    if not all(servers):
        raise ValueError
    hosts = ",".join(unquote(server["ipv6"] or server["name"]) for server in servers if server)
    ports = ",".join(server["port"] or "5432" for server in servers if server)
    return make_url(url["before"] + (url["after"] or "")).update_query_dict({"host": hosts, "port": ports})
