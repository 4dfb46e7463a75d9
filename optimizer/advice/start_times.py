"""The order and start times of the cases within a session."""

from collections.abc import Mapping, Sequence
from itertools import accumulate

from theatreplan.optimizer.problem import Case


def timetable(cases: Sequence[Case], session_minutes: int, promised: Mapping[str, int]) -> list[tuple[int, Case]]:
    """Each case with its minutes from the session's start, in order. Each has its ST to itself.

    Patients who go home the same day come first, so that they have time to recover; then the most urgent.
    Cases with a `promised` start keep it if the rest fit around them, and otherwise keep their order.
    """
    known = sorted((case for case in cases if case.id in promised), key=lambda case: promised[case.id])
    new = sorted(
        (case for case in cases if case.id not in promised), key=lambda case: (case.stay_days > 1, case.urgency)
    )
    placed = [(promised[case.id], case) for case in known]
    for case in new:
        start = next(start for start, end in _gaps(placed, float("inf")) if end - start >= case.minutes)
        placed = sorted([*placed, (start, case)], key=lambda booking: booking[0])
    if all(start <= end for start, end in _gaps(placed, session_minutes)):
        return placed
    in_order = [case for _, case in placed]
    return list(zip(accumulate((case.minutes for case in in_order), initial=0), in_order, strict=False))


def _gaps(placed: list[tuple[int, Case]], end: float) -> list[tuple[int, float]]:
    """Before each case and after the last. A gap that ends before it starts is an overlap."""
    ends = [0, *(start + case.minutes for start, case in placed)]
    return list(zip(ends, [*(start for start, _ in placed), end], strict=True))
