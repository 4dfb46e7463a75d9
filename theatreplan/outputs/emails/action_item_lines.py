"""What needs a person, in words that name no patient."""

from collections import Counter
from collections.abc import Iterable

from theatreplan.etl.action_item import ActionItem, ActionKind
from theatreplan.words import counted

_WORDS = {
    ActionKind.CANCELLED: ("operation", "cancelled or unable to hold, and without a new place"),
    ActionKind.BREACH: ("cancelled operation", "in breach of the rebooking limit"),
    ActionKind.URGENT: ("urgent case", "without a place"),
    ActionKind.LATE: ("protected patient", "booked late, for whom a pin would be in time"),
    ActionKind.UNCONFIRMED: ("case", "still on the list after the booked day: check whether operated on or cancelled"),
    ActionKind.OPERATED: ("case", "already operated on, and still on the waiting list"),
    ActionKind.PIN: ("pin", "unable to hold"),
    ActionKind.BAD_ROW: ("waiting-list row", "rejected, and to be mended"),
}


def action_item_lines(matters: Iterable[ActionItem]) -> list[str]:
    """A line for each kind, the most pressing first."""
    matters, lines = list(matters), []
    counts = Counter(matter.kind for matter in matters)
    for kind in filter(counts.get, ActionKind):
        noun, state = _WORDS[kind]
        most = max(len(matter.displaces) for matter in matters if matter.kind is kind)
        cost = "would displace" if counts[kind] == 1 else "for one would displace up to"
        price = f" Making room {cost} {counted(most, 'booked patient')}." if most else ""
        lines.append(f"{counted(counts[kind], noun)} {state}.{price}")
    return lines
