"""Reads a list of mail addresses from a setting."""

import re
from email.errors import HeaderParseError
from email.headerregistry import Address

from theatreplan.etl.errors import input_error

_ENTRY = re.compile(r'(?:"[^"]*"|[^,;])+')
"""The text between commas or semicolons. Inside double quotes, they separate nothing."""
_WITH_NAME = re.compile(r'(?:"[^"]*" *|[^<>@"]*)<(?P<address>.*)>')
"""`Name <address>`. The name is dropped, so it need not follow the rules for a mail header."""
_HOST = re.compile(r"[\w.-]+|\[[\w.:]+\]")
"""A host name or an IP address. The parser alone also accepts a slip such as `example.org/`."""


def parse_addresses(text: str, variable: str) -> list[str]:
    """Return the addresses in `text`, without names. Raise an `InputError` that quotes a malformed one.

    Each entry is parsed alone, because the parsers of whole lists drop or repair a malformed address.
    """
    addresses = []
    for entry in filter(None, map(str.strip, _ENTRY.findall(text))):
        with_name = _WITH_NAME.fullmatch(entry)
        address = with_name["address"] if with_name else entry
        if not (entry.isprintable() and _is_address(address)):
            remedy = "Write each as name@host, and separate them by commas."
            raise input_error(variable, f"{entry!r} is not a mail address", remedy)
        addresses.append(address)
    return addresses


def _is_address(text: str) -> bool:
    """Return whether the text is exactly one address, in ASCII and with no comment."""
    try:
        address = Address(addr_spec=text)
    except (ValueError, HeaderParseError, IndexError, AttributeError):
        return False  # the parser raises the last two for some addresses that are cut short
    return text.isascii() and address.addr_spec == text and bool(_HOST.fullmatch(address.domain))
