"""The words in which exports say "none", "yes" and "no"."""

UNCALCULATED = "#UNCALCULATED"
"""Stands for a workbook's formula that has no value. It is a bad cell in any column, and never an empty one."""
_NULLS = {"NULL", "\\N", "(null)", "<null>", "<NULL>", "[NULL]"}
_BLANKS = {
    *("-", "--", "---", "–", "—", ".", "/", "na", "n/a", "n.a.", "n.a", "n/d", "not applicable"),
    *("null", "none", "nil", "nan", "nat", "<na>", "(none)", "(blank)", "(empty)", "no date"),
}
_UNDECIDED = {"tba", "tbc", "tbd", "unknown", "not set", "no deadline", "?"}
_FLAGS = dict.fromkeys(("yes", "y", "true", "t", "1", "x", "si", "sì", "ja", "oui", "vero", "wahr", "fixed"), True)
_FLAGS |= dict.fromkeys(("no", "n", "false", "f", "0", "nein", "non", "falso", "falsch", "flexible"), False)


def is_null(cell: str) -> bool:
    """Return whether this is how a database writes an empty cell of any type."""
    return cell in _NULLS


def is_blank(cell: str) -> bool:
    """Return whether, in a column of dates or numbers, this can only mean that there is no value."""
    return cell in _NULLS or cell.casefold() in _BLANKS


def is_undecided(cell: str) -> bool:
    """Return whether the cell says that its value is not known yet.

    Treat such a cell as empty only where the default is safe.
    """
    return cell.casefold() in _UNDECIDED


def is_no(cell: str) -> bool:
    return _FLAGS.get(cell.casefold()) is False


def parse_flag(cell: str) -> bool:
    """Return True for a yes and False for a no. Raise ValueError for anything else."""
    if (flag := _FLAGS.get(cell.casefold())) is None:
        raise ValueError
    return flag
