"""Action items as counts, in words that name no patient."""

from collections import defaultdict
from collections.abc import Iterable

from theatreplan.etl.action_item import ActionItem, ActionKind
from theatreplan.words import format_count

_NOUN_AND_STATE = {
    ActionKind.CANCELLED: ("operation", "cancelled, and not yet booked again"),
    ActionKind.BREACH: ("cancelled operation", "in breach of the rebooking limit"),
    ActionKind.URGENT: ("urgent case", "without a place"),
    ActionKind.LATE: ("protected patient", "booked late, who could be on time with a pin"),
    ActionKind.AT_RISK: ("booking", "at risk of being cancelled on the day: warn or move the patient"),
    ActionKind.LOG_CORRECTED: ("booking", "lost through a wrong row of the theatre log: tell the patient"),
    ActionKind.NEW_ID: ("booked case", "gone from the list, but perhaps listed again under a new id"),
    ActionKind.UNCONFIRMED: ("case", "still on the list after the booked day: check whether operated on or cancelled"),
    ActionKind.OPERATED: ("case", "already operated on, and still on the waiting list"),
    ActionKind.CANCELLED_AHEAD: ("booked case", "cancelled in the theatre log, but for another day"),
    ActionKind.PIN: ("pin", "could not be kept"),
    ActionKind.BAD_ROW: ("waiting-list row", "rejected, and to be fixed"),
}


def describe_action_items(items: Iterable[ActionItem]) -> list[str]:
    """Return a line for each kind of action item, the most pressing kind first."""
    items_by_kind = defaultdict(list)
    for item in items:
        items_by_kind[item.kind].append(item)
    return [_describe_kind(kind, items_by_kind[kind]) for kind in ActionKind if kind in items_by_kind]


def _describe_kind(kind: ActionKind, items: list[ActionItem]) -> str:
    noun, state = _NOUN_AND_STATE[kind]
    line = f"{format_count(len(items), noun)} {state}."
    if most_displaced := max(len(item.displaces) for item in items):
        would_displace = "would displace" if len(items) == 1 else "for one would displace up to"
        line += f" Making room {would_displace} {format_count(most_displaced, 'booked patient')}."
    return line
