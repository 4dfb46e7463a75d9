"""The words in which exports say "none", "yes" and "no"."""

_NULLS = {"NULL", "\\N", "(null)"}
_BLANKS = _NULLS | {"-", "NA", "N/A", "n/a", "null", "None", "NaN", "nan", "NaT"}
_FLAGS = dict.fromkeys(("yes", "y", "true", "t", "1", "x", "si", "sì", "ja", "oui", "vero", "wahr", "fixed"), True)
_FLAGS |= dict.fromkeys(("no", "n", "false", "f", "0", "nein", "non", "falso", "falsch", "flexible"), False)


def is_null(cell: str) -> bool:
    """Whether this is how a database writes an empty cell of any kind."""
    return cell in _NULLS


def is_blank(cell: str) -> bool:
    """Whether, in a column of dates or numbers, this can only mean that there is no value."""
    return cell in _BLANKS


def parse_flag(cell: str) -> bool:
    """Raises ValueError."""
    if (flag := _FLAGS.get(cell.casefold())) is None:
        raise ValueError
    return flag
