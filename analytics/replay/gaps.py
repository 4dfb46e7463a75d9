"""Finds which patients could fill a horizon's free time tonight.

This only saves time: on most nights it leaves the planner a few cases, or none. The planner and the checker apply
the rules.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from functools import cache
from itertools import chain
from typing import NamedTuple

from theatreplan.analytics.replay.bed_board import BedBoard
from theatreplan.analytics.replay.booking import Booking
from theatreplan.optimizer.problem import Case, Session


class Gaps(NamedTuple):
    """All that could matter to tonight's bookings."""

    cases: list[Case]
    sessions: list[Session]


def find_gaps(
    waiting: Iterable[Case],
    lists: Mapping[Session, Sequence[Booking]],
    beds: BedBoard,
    start: int,
    first_admission: int,
) -> Gaps:
    """Return the cases for which a session of the horizon from `start` has the minutes and perhaps a bed."""
    free_time = defaultdict(list)
    for session, bookings in lists.items():
        if (minutes := session.minutes - sum(booking.case.minutes for booking in bookings)) > 0:
            for specialty in session.specialties:
                free_time[specialty].append((minutes, start + session.day, session.id))

    is_full = cache(beds.is_full)

    def may_have_bed(case: Case, day: int) -> bool:
        return not all(any(map(is_full, beds.list_beds(option, day))) for option in case.list_ward_options())

    places_by_kind: dict[object, list[str]] = {}
    cases = []
    for case in waiting:
        first_day = max(case.earliest_day, first_admission + case.preop_days)
        kind = case.specialty, case.minutes, first_day, case.bed_unit, case.stay_days, case.icu_days, case.preop_days
        if (key := (kind, case.own_beds, case.wards)) not in places_by_kind:
            places_by_kind[key] = [
                session_id
                for minutes, day, session_id in free_time[case.specialty]
                if case.minutes <= minutes and day >= first_day and may_have_bed(case, day)
            ]
        if places_by_kind[key]:
            cases.append(case)

    session_ids = {session_id for places in places_by_kind.values() for session_id in places}
    sessions = [session for session in lists if session.id in session_ids]
    booked = (booking.case for session in sessions for booking in lists[session])
    if any(case.surgeon for case in chain(cases, booked)) or any(session.surgeon for session in sessions):
        days = {session.day for session in sessions}
        sessions = [session for session in lists if session.day in days]  # a surgeon links the sessions of a day
    return Gaps(sorted(cases, key=lambda case: case.id), sessions)
