"""A plan's outlook as its files give it: each booking's chance of being cancelled on the day, and the totals."""

from collections.abc import Container, Iterable, Mapping
from typing import TypedDict

from theatreplan.optimizer.forecast.outlook import Cancellations, Outlook
from theatreplan.optimizer.problem import Problem

_DIGITS = 3


class ExpectedCancellations(TypedDict):
    """The number of the horizon's bookings that are expected to be cancelled on the day, by cause."""

    no_bed: float
    no_time: float


class Overflow(TypedDict):
    """A unit's highest chance that more patients need a bed than it has, and the first date with that chance."""

    chance: float
    date: str


def round_chances(outlook: Outlook, done: Container[str]) -> dict[str, Cancellations]:
    """Return the rounded chances of the bookings that are not done. Totals are sums of these, so the files agree."""
    return {
        case_id: Cancellations(round(no_bed, _DIGITS), round(no_time, _DIGITS))
        for case_id, (no_bed, no_time) in outlook.chances.items()
        if case_id not in done
    }


def get_total_chance(chances: Mapping[str, Cancellations], case_id: str) -> float:
    """Return a booking's `cancellation_chance`. An operation that is done has none."""
    return round(chances.get(case_id, Cancellations()).total, _DIGITS)


def sum_chances(chances: Iterable[Cancellations]) -> ExpectedCancellations:
    no_bed, no_time = (round(sum(cause), _DIGITS) for cause in zip(Cancellations(), *chances, strict=True))
    return {"no_bed": no_bed, "no_time": no_time}


def find_worst_days(problem: Problem, outlook: Outlook) -> dict[str, Overflow]:
    """Return each unit's day with the highest chance of too few beds."""
    worst: dict[str, Overflow] = {}
    for (unit, day), forecast in outlook.wards.items():
        chance = round(forecast.overflow, _DIGITS)
        if unit not in worst or chance > worst[unit]["chance"]:
            worst[unit] = {"chance": chance, "date": str(problem.date_of(day))}
    return worst


def describe_cancellations(expected: ExpectedCancellations) -> str:
    """Return one sentence on the expected cancellations."""
    no_bed, no_time = round(expected["no_bed"], 1), round(expected["no_time"], 1)
    if not no_bed + no_time:
        return "No operation is expected to be cancelled on the day for lack of a bed or of time."
    return (
        f"Expected cancellations on the day: {no_bed + no_time:,.1f} "
        f"({no_bed:,.1f} for lack of a bed, {no_time:,.1f} for lack of time)."
    )
