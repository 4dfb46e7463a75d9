"""Warn the office of bookings that are likely to be cancelled on the day. Nobody is cancelled on a forecast."""

from collections.abc import Collection, Iterable, Iterator
from dataclasses import replace
from datetime import timedelta
from itertools import islice

from theatreplan.bookings.bookings_in_doubt import find_bookings_without_bed
from theatreplan.bookings.replan_context import ReplanContext
from theatreplan.etl.action_item import ActionItem, ActionKind
from theatreplan.optimizer.forecast.outlook import compute_outlook
from theatreplan.optimizer.model.spare_capacity import SpareCapacity
from theatreplan.optimizer.problem import Case, Session
from theatreplan.plan.plan import Plan
from theatreplan.plan.rows import ScheduleRow

_MAX_SUGGESTIONS = 20
"""Only the bookings most at risk get a safer date, because each suggestion needs forecasts of its own."""
_MAX_SESSIONS_TRIED = 5
_SAMPLES = 1000


def find_bookings_at_risk(
    plan: Plan, context: ReplanContext, open_items: Collection[ActionItem]
) -> Iterator[ActionItem]:
    """Yield an item for each booking after today that is at risk. Those most at risk come first.

    A booking is at risk if the known stays leave it no bed, or if its chance of being cancelled reaches
    `at_risk_chance`. Half of that is enough if its ward would be too full with tonight's inpatients, or
    if it has been reported already. So an item does not close and open again as the forecast wavers.
    """
    settings = plan.snapshot.settings.service
    upcoming = [row for row in plan.booked if row.case_id not in plan.past_case_ids]
    without_bed = find_bookings_without_bed(plan.snapshot, context, upcoming)
    reported = {(item.case_id, item.about) for item in open_items if item.kind is ActionKind.AT_RISK}
    too_full = {(unit, plan.problem.date_of(day)) for unit, day, _ in context.excused_beds}

    def is_at_risk(row: ScheduleRow) -> bool:
        is_watched = (row.case_id, str(row.date)) in reported or (row.bed_unit, row.admission_date) in too_full
        limit = settings.at_risk_chance / 2 if is_watched else settings.at_risk_chance
        return row.case_id in without_bed or plan.cancellation_chances[row.case_id].total >= limit

    at_risk = [row for row in upcoming if row.date > context.today and is_at_risk(row)]
    if not at_risk:
        return
    at_risk.sort(key=lambda row: (row.case_id not in without_bed, -plan.cancellation_chances[row.case_id].total))

    finder = _SaferSessionFinder(plan, {row.case_id for row in at_risk}, most_chance=settings.at_risk_chance / 2)
    for rank, row in enumerate(at_risk):
        if reason := without_bed.get(row.case_id):
            last_night = max(row.admission_date - timedelta(days=settings.notice_days), context.today + timedelta(1))
            risk = f"With the stays that are known, {reason}. Unless that changes, it loses its place on {last_night}."
        else:
            risk = _describe_chance(plan, row)
        advice = finder.suggest(row.case_id) if rank < _MAX_SUGGESTIONS else "Warn the patient."
        yield ActionItem(
            ActionKind.AT_RISK, row.case_id, str(row.date), f"It is booked for {row.date}. {risk} {advice}"
        )


def _describe_chance(plan: Plan, row: ScheduleRow) -> str:
    chance = plan.cancellation_chances[row.case_id]
    cause = "there may be no bed" if chance.no_bed >= chance.no_time else "the session may run out of time"
    return f"Its chance of being cancelled is {_format_chance(chance.total)}, mainly because {cause}."


def _format_chance(chance: float) -> str:
    """Return a chance as a percentage. A forecast is never certain."""
    if chance < 0.01:
        return "under 1%"
    return "over 99%" if chance > 0.99 else f"{chance:.0%}"


class _SaferSessionFinder:
    """Finds sessions that have room, and a low chance of a cancellation. The office can follow all its suggestions."""

    def __init__(self, plan: Plan, case_ids: Collection[str], most_chance: float) -> None:
        self._plan = plan
        self._most_chance = most_chance
        self._schedule = dict(plan.result.schedule)
        self._positions = {row.case_id: row.position for row in plan.booked}
        booked = tuple(case for case in plan.problem.cases if case.id in self._schedule)
        self._problem = replace(plan.problem, cases=booked).with_pins(dict.fromkeys(case_ids, ""))
        self._spare = SpareCapacity(self._problem, self._schedule)

    def suggest(self, case_id: str) -> str:
        """Return what the office can do for this case. A suggested place is not offered to another."""
        case = self._problem.case[case_id]
        current = self._spare.table.session_index[self._schedule[case_id]]
        self._spare.take(case, current, -1)
        candidates = self._list_candidates(case, current)
        self._spare.take(case, current)
        for index in islice(candidates, _MAX_SESSIONS_TRIED):
            session = self._problem.sessions[index]
            if (chance := self._forecast(case, session)) < self._most_chance:
                self._spare.take(case, index)
                self._schedule[case_id] = session.id
                self._positions[case_id] = max(self._positions.values()) + 1
                lateness = ", which is after its due date" if session.day > case.due_day else ""
                return (
                    f"Warn the patient, or pin the case to session {session.id} on {self._problem.date_of(session.day)}"
                    f"{lateness}. There the chance is {_format_chance(chance)}."
                )
        return "Warn the patient. No safer session with room was found in this horizon."

    def _list_candidates(self, case: Case, current: int) -> list[int]:
        """Return the other sessions that have room: those in time first, and those with a crowded ward last."""
        sessions = self._problem.sessions
        wards = self._plan.outlook.wards
        is_on_time = sessions[current].day <= case.due_day

        def rank(index: int) -> tuple[bool, bool, int]:
            day = sessions[index].day
            ward = wards.get((case.bed_unit, day - case.preop_days))
            is_crowded = ward is not None and ward.overflow >= self._most_chance
            return is_crowded, day > case.due_day, abs(day - sessions[current].day)

        others: Iterable[int] = (index for index in self._spare.list_open_sessions(case) if index != current)
        if case.protected and is_on_time:
            others = (index for index in others if sessions[index].day <= case.due_day)
        return sorted((index for index in others if self._spare.fits(case, index, use_held=True)), key=rank)

    def _forecast(self, case: Case, session: Session) -> float:
        """Return the case's chance of being cancelled as the session's last, among those who share its time or ward."""
        cases = self._problem.case
        schedule = {
            case_id: session_id
            for case_id, session_id in self._schedule.items()
            if session_id == session.id
            or cases[case_id].bed_unit == case.bed_unit
            or (cases[case_id].icu_days and case.icu_days)
        }
        order = self._positions | {case.id: max(self._positions.values()) + 1}
        return compute_outlook(self._problem, schedule | {case.id: session.id}, order, _SAMPLES).chances[case.id].total
