"""A checked schedule, with the rows that people and other systems read. Files and the store both use these rows."""

import datetime as dt
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

from theatreplan.etl.action_item import ActionItem
from theatreplan.etl.snapshot import Snapshot
from theatreplan.optimizer.explain.breaches import Breach, find_breaches
from theatreplan.optimizer.explain.reasons import find_reasons
from theatreplan.optimizer.explain.standby import Standby, make_standby_lists
from theatreplan.optimizer.forecast.outlook import Cancellations, Outlook, compute_outlook
from theatreplan.optimizer.model.risk import overrun_chance
from theatreplan.optimizer.problem import Case, Goal, Problem, Session
from theatreplan.optimizer.result import Result
from theatreplan.optimizer.start_times import assign_start_times
from theatreplan.optimizer.verify import convert_to_offsets, verify_schedule
from theatreplan.optimizer.ward_choice import with_chosen_wards
from theatreplan.plan.breaches import describe_remedy
from theatreplan.plan.cancellations import round_chances
from theatreplan.plan.change_row import Change
from theatreplan.plan.rows import (
    BreachRow,
    RejectedRow,
    ScheduleRow,
    SessionRow,
    StandbyRow,
    UnscheduledRow,
    describe_row_fault,
)
from theatreplan.plan.summary import Summary, build_summary

_MINUTES_IN_A_DAY = 24 * 60


class StandbyPool(NamedTuple):
    """The cases that may go on a standby list."""

    cases: tuple[Case, ...]
    booked_for: Mapping[str, dt.date]
    """The date of each case that is booked in a later horizon."""


@dataclass(frozen=True)
class Plan:
    """A schedule with its rows and its summary. Making one raises an error if the checker finds a broken rule."""

    snapshot: Snapshot
    problem: Problem
    result: Result
    changes: tuple[Change, ...] | None = None
    """None unless this replaces an earlier schedule."""
    kept_times: Mapping[str, int] = field(default_factory=dict)
    """The start, in minutes after midnight, that each kept case had in the earlier schedule."""
    past: tuple[ScheduleRow, ...] = ()
    """Operations that have been done. These rows stay as they are, even if their sessions change."""
    action_items: tuple[ActionItem, ...] = ()
    standby_pool: StandbyPool | None = None
    """None if the standby lists draw only on the problem's waiting cases."""
    awaited: tuple[str, ...] = ()
    """The cases of `past` that are not known to be done, because the theatre log has not reached their day."""

    def __post_init__(self) -> None:
        problem = with_chosen_wards(self.problem.with_wards(self.result.wards), self.result.schedule)
        object.__setattr__(self, "problem", problem)
        verify_schedule(self.problem, self.result.schedule, self._start_offsets)

    @cached_property
    def summary(self) -> Summary:
        return build_summary(self)

    @property
    def planned_fullness(self) -> dict[Goal, float]:
        """How full sessions and wards should be."""
        return {"or_use": self.problem.or_utilisation, "bed_use": self.problem.bed_utilisation}

    @cached_property
    def past_case_ids(self) -> set[str]:
        return {row.case_id for row in self.past}

    @cached_property
    def done_case_ids(self) -> set[str]:
        return self.past_case_ids.difference(self.awaited)

    @cached_property
    def fixed_case_ids(self) -> set[str]:
        """The cases that nobody may displace: those that the waiting list pins or dates, and those that are done."""
        pinned = {case["case_id"] for case in self.snapshot.cases if case["pinned_session"] or case.get("booked_date")}
        return pinned | self.past_case_ids

    @cached_property
    def outlook(self) -> Outlook:
        return compute_outlook(self.problem, self.result.schedule, self._start_offsets)

    @cached_property
    def cancellation_chances(self) -> dict[str, Cancellations]:
        """By case id, for each booking that is still to come."""
        return round_chances(self.outlook, self.past_case_ids)

    @cached_property
    def breaches(self) -> list[Breach]:
        return find_breaches(self.problem, self.result.schedule, self.fixed_case_ids)

    @cached_property
    def booked(self) -> list[ScheduleRow]:
        """The bookings, including those that are done, in order of date, room and time."""
        rows = list(self.past)
        for session in self.problem.sessions:
            cases = sorted(self._cases_by_session[session.id], key=lambda case: self._start_offsets[case.id])
            for position, case in enumerate(cases, 1):
                if case.id not in self.past_case_ids:
                    rows.append(self._build_schedule_row(case, session, position))
        session_index = {session.id: index for index, session in enumerate(self.problem.sessions)}
        return sorted(rows, key=lambda row: (row.date, row.room, session_index.get(row.session_id, -1), row.position))

    @cached_property
    def waiting(self) -> list[UnscheduledRow]:
        """The cases that are not booked, the most urgent first."""
        reason_by_case = find_reasons(self.problem, self.result.schedule)
        return [
            UnscheduledRow(
                case_id=case.id,
                specialty=case.specialty,
                procedure=case.procedure,
                group=case.group,
                priority=case.priority,
                bucket=case.bucket,
                due_date=self.problem.date_of(case.due_day),
                days_waited=None if case.waited_days is None else max(0, case.waited_days),
                days_overdue=max(0, -case.due_day),
                reason=reason_by_case[case.id].obstacle.value,
                detail=reason_by_case[case.id].detail,
            )
            for case in sorted(self.problem.cases, key=lambda case: case.urgency)
            if case.id in reason_by_case
        ]

    @cached_property
    def breach_rows(self) -> list[BreachRow]:
        return [
            BreachRow(
                case_id=breach.case.id,
                specialty=breach.case.specialty,
                priority=breach.case.priority,
                due_date=self.problem.date_of(breach.case.due_day),
                state=breach.state.value,
                session_id=breach.session.id if breach.session else "",
                date=self.problem.date_of(breach.session.day) if breach.session else None,
                need=breach.remedy.need.value,
                remedy=describe_remedy(self.problem, breach),
            )
            for breach in self.breaches
        ]

    @cached_property
    def rejected(self) -> list[RejectedRow]:
        """The invalid rows of the waiting list, each with all of its faults."""
        return [
            RejectedRow(
                row=rejection.row,
                case_id=rejection.case_id,
                column="; ".join(fault.column for fault in rejection.faults if fault.column),
                value="; ".join(fault.value for fault in rejection.faults if fault.value),
                reason=" ".join(map(describe_row_fault, rejection.faults)),
            )
            for rejection in self.snapshot.rejected
        ]

    @cached_property
    def sessions(self) -> list[SessionRow]:
        return [self._build_session_row(session) for session in self.problem.sessions]

    @cached_property
    def standby(self) -> list[StandbyRow]:
        """Each session's standby list, the most urgent case first."""
        problem, schedule = self.problem, self.result.schedule
        pool = self.standby_pool or StandbyPool(problem.cases, {})
        cases = [problem.case[case_id] for case_id in schedule]
        cases += [case for case in pool.cases if case.id not in schedule]
        # A standby patient comes at short notice, so the usual days of notice do not apply.
        without_notice = replace(problem, cases=tuple(cases), first_admission=None, first_surgery=0)
        candidates = make_standby_lists(without_notice, schedule)
        rows: list[StandbyRow] = []
        for session in problem.sessions:
            rows += self._build_standby_rows(session, candidates.get(session.id, []), pool)
        return rows

    @cached_property
    def _start_offsets(self) -> Mapping[str, int]:
        """Each booked case's start, in minutes from the start of its session."""
        problem, schedule = self.problem, self.result.schedule
        return assign_start_times(problem, schedule, convert_to_offsets(problem, schedule, self.kept_times))

    @cached_property
    def _cases_by_session(self) -> Mapping[str, list[Case]]:
        cases: dict[str, list[Case]] = {session.id: [] for session in self.problem.sessions}
        for case_id, session_id in self.result.schedule.items():
            cases[session_id].append(self.problem.case[case_id])
        return cases

    def _build_schedule_row(self, case: Case, session: Session, position: int) -> ScheduleRow:
        date_of = self.problem.date_of
        offset = self._start_offsets[case.id]
        return ScheduleRow(
            case_id=case.id,
            session_id=session.id,
            date=date_of(session.day),
            room=session.room,
            position=position,
            start_time=_find_clock_time(session, offset),
            end_time=_find_clock_time(session, offset + case.minutes),
            specialty=case.specialty,
            procedure=case.procedure,
            surgeon=case.surgeon or session.surgeon,
            minutes=case.minutes,
            group=case.group,
            priority=case.priority,
            bucket=case.bucket,
            due_date=date_of(case.due_day),
            bed_unit=case.bed_unit if case.stay_days or case.preop_days else "",
            admission_date=date_of(session.day - case.preop_days),
            discharge_date=date_of(session.day + max(0, case.stay_days - 1)),
            stay_days=case.stay_days,
            icu_days=case.icu_days,
        )

    def _build_session_row(self, session: Session) -> SessionRow:
        cases = sorted(self._cases_by_session[session.id], key=lambda case: case.id)
        booked_minutes = sum(case.minutes for case in cases)
        return SessionRow(
            session_id=session.id,
            date=self.problem.date_of(session.day),
            room=session.room,
            start_time=_find_clock_time(session, 0),
            end_time=_find_clock_time(session, session.length),
            specialty=session.specialty,
            surgeon=session.surgeon,
            minutes=session.minutes,
            booked_minutes=booked_minutes,
            cases=len(cases),
            utilisation=round(booked_minutes / session.minutes, 3),
            overrun_chance=round(overrun_chance(cases, session.minutes, self.problem.turnover_minutes), 3),
            site=session.site,
            break_start=self._find_break_start(session, cases),
            break_minutes=session.break_minutes,
        )

    def _find_break_start(self, session: Session, cases: Iterable[Case]) -> dt.time | None:
        if not session.break_minutes:
            return None
        begun = (case for case in cases if self._start_offsets[case.id] < session.break_offset)
        ends = (self._start_offsets[case.id] + case.minutes for case in begun)
        return _find_clock_time(session, max([session.break_offset, *ends]))

    def _build_standby_rows(
        self, session: Session, candidates: Iterable[Standby], pool: StandbyPool
    ) -> Iterator[StandbyRow]:
        """Yield a row for each candidate that can replace an operation which is not yet done."""
        rank = 0
        for case, replaceable in candidates:
            if replaces := tuple(case_id for case_id in replaceable if case_id not in self.past_case_ids):
                rank += 1
                yield StandbyRow(
                    session_id=session.id,
                    rank=rank,
                    case_id=case.id,
                    procedure=case.procedure,
                    minutes=case.minutes,
                    priority=case.priority,
                    bucket=case.bucket,
                    replaces=replaces,
                    booked_for=pool.booked_for.get(case.id),
                )


def _find_clock_time(session: Session, offset: int) -> dt.time | None:
    """Return the time `offset` minutes into the session, or None if the session has no start time."""
    if session.start_minute is None:
        return None
    return dt.time(*divmod((session.start_minute + offset) % _MINUTES_IN_A_DAY, 60))
