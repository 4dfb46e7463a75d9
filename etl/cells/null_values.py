"""The words in which exports say "none", "yes" and "no"."""

_NULLS = {"NULL", "\\N", "(null)", "<null>", "<NULL>", "[NULL]"}
_BLANKS = {
    *("-", "--", "---", "–", "—", ".", "/", "na", "n/a", "n.a.", "n.a", "n/d", "not applicable"),
    *("null", "none", "nil", "nan", "nat", "<na>", "(none)", "(blank)", "(empty)", "no date"),
}
_UNDECIDED = {"tba", "tbc", "tbd", "unknown", "not set", "no deadline", "?"}
_FLAGS = dict.fromkeys(("yes", "y", "true", "t", "1", "x", "si", "sì", "ja", "oui", "vero", "wahr", "fixed"), True)
_FLAGS |= dict.fromkeys(("no", "n", "false", "f", "0", "nein", "non", "falso", "falsch", "flexible"), False)


def is_null(cell: str) -> bool:
    """Whether this is how a database writes an empty cell of any kind."""
    return cell in _NULLS


def is_blank(cell: str) -> bool:
    """Whether, in a column of dates or numbers, this can only mean that there is no value."""
    return cell in _NULLS or cell.casefold() in _BLANKS


def is_undecided(cell: str) -> bool:
    """Whether there may be a value one day. That is as good as none only where the default is a safe one."""
    return cell.casefold() in _UNDECIDED


def is_no(cell: str) -> bool:
    return _FLAGS.get(cell.casefold()) is False


def parse_flag(cell: str) -> bool:
    """Raises ValueError."""
    if (flag := _FLAGS.get(cell.casefold())) is None:
        raise ValueError
    return flag
