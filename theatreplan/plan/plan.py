"""A checked schedule as the rows that people and other systems read. Files and the store both take them from here."""

import datetime as dt
from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

from theatreplan.etl.action_item import ActionItem
from theatreplan.etl.snapshot import Snapshot
from theatreplan.optimizer.explain.breaches import Breach, BreachState, find_breaches, find_full_specialties
from theatreplan.optimizer.explain.overflow import worst_days
from theatreplan.optimizer.explain.patient_counts import patient_counts
from theatreplan.optimizer.explain.reasons import reasons
from theatreplan.optimizer.explain.standby import standby
from theatreplan.optimizer.model.risk import RISKY, overrun_chance
from theatreplan.optimizer.problem import GOALS, Case, Problem, Session
from theatreplan.optimizer.result import Result
from theatreplan.optimizer.solving.replan import Change
from theatreplan.optimizer.start_times import start_times
from theatreplan.optimizer.verify import offsets_in_sessions, verify_schedule
from theatreplan.plan.breaches import count_needs, describe_remedy
from theatreplan.plan.goal_values import goal_values
from theatreplan.plan.spare_sessions import give_back


class ScheduleRow(NamedTuple):
    case_id: str
    session_id: str
    date: dt.date
    room: str
    position: int
    start_time: dt.time | None
    end_time: dt.time | None
    specialty: str
    procedure: str
    surgeon: str
    minutes: int
    group: str
    priority: str
    bucket: str
    due_date: dt.date
    bed_unit: str
    admission_date: dt.date
    discharge_date: dt.date
    """The last day in a bed."""
    stay_days: int
    icu_days: int


class UnscheduledRow(NamedTuple):
    case_id: str
    specialty: str
    procedure: str
    group: str
    priority: str
    bucket: str
    due_date: dt.date
    days_waited: int | None
    days_overdue: int
    reason: str
    detail: str


class BreachRow(NamedTuple):
    """A protected patient who will be late."""

    case_id: str
    specialty: str
    priority: str
    due_date: dt.date
    state: str
    session_id: str
    date: dt.date | None
    need: str
    remedy: str


class RejectedRow(NamedTuple):
    row: int
    case_id: str
    column: str
    value: str
    reason: str


class SessionRow(NamedTuple):
    session_id: str
    date: dt.date
    room: str
    start_time: dt.time | None
    end_time: dt.time | None
    specialty: str
    surgeon: str
    minutes: int
    booked_minutes: int
    cases: int
    utilisation: float
    overrun_chance: float


class StandbyRow(NamedTuple):
    session_id: str
    rank: int
    case_id: str
    procedure: str
    minutes: int
    priority: str
    bucket: str
    replaces: tuple[str, ...]
    booked_for: dt.date | None
    """The day that the case has in a later horizon: it would be brought forward."""


class Reserve(NamedTuple):
    """Whom the standby lists draw on, where that is not just the problem's waiting cases."""

    cases: tuple[Case, ...]
    booked_for: Mapping[str, dt.date]


@dataclass(frozen=True)
class Plan:
    """It cannot be made from a schedule that the checker refuses."""

    snapshot: Snapshot
    problem: Problem
    result: Result
    changes: tuple[Change, ...] | None = None
    """None unless this replaces an earlier schedule."""
    promised_times: Mapping[str, int] = field(default_factory=dict)
    """The start, in minutes after midnight, that each kept case had before."""
    past: tuple[ScheduleRow, ...] = ()
    """Operations that have been done. These rows stand, whatever has become of their sessions."""
    matters: tuple[ActionItem, ...] = ()
    reserve: Reserve | None = None

    def __post_init__(self) -> None:
        verify_schedule(self.problem, self.result.schedule, self.starts)

    @cached_property
    def starts(self) -> Mapping[str, int]:
        """Each case's minutes from the start of its session."""
        problem, schedule = self.problem, self.result.schedule
        return start_times(problem, schedule, offsets_in_sessions(problem, schedule, self.promised_times))

    @cached_property
    def cases_in(self) -> Mapping[str, list[Case]]:
        found: dict[str, list[Case]] = {session.id: [] for session in self.problem.sessions}
        for case, session in self.result.schedule.items():
            found[session].append(self.problem.case[case])
        return found

    @cached_property
    def booked(self) -> list[ScheduleRow]:
        """In order of date, room and time."""
        rows = []
        for session in self.problem.sessions:
            for position, case in enumerate(sorted(self.cases_in[session.id], key=lambda it: self.starts[it.id]), 1):
                rows.append(self._booked(case, session, position, self.starts[case.id]))
        done = {row.case_id for row in self.past}
        rows = [*self.past, *(row for row in rows if row.case_id not in done)]
        order = {session.id: at for at, session in enumerate(self.problem.sessions)}
        return sorted(rows, key=lambda row: (row.date, row.room, order.get(row.session_id, -1), row.position))

    def _booked(self, case: Case, session: Session, position: int, offset: int) -> ScheduleRow:
        on = self.problem.date_of
        return ScheduleRow(
            case_id=case.id,
            session_id=session.id,
            date=on(session.day),
            room=session.room,
            position=position,
            start_time=_clock(session, offset),
            end_time=_clock(session, offset + case.minutes),
            specialty=case.specialty,
            procedure=case.procedure,
            surgeon=case.surgeon or session.surgeon,
            minutes=case.minutes,
            group=case.group,
            priority=case.priority,
            bucket=case.bucket,
            due_date=on(case.due_day),
            bed_unit=case.bed_unit if case.stay_days or case.preop_days else "",
            admission_date=on(session.day - case.preop_days),
            discharge_date=on(session.day + max(0, case.stay_days - 1)),
            stay_days=case.stay_days,
            icu_days=case.icu_days,
        )

    @cached_property
    def waiting(self) -> list[UnscheduledRow]:
        """The most urgent first. Days are counted to the horizon's first day."""
        why = reasons(self.problem, self.result.schedule)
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
                reason=why[case.id].obstacle.value,
                detail=why[case.id].detail,
            )
            for case in sorted(self.problem.cases, key=lambda case: case.urgency)
            if case.id in why
        ]

    @cached_property
    def promised(self) -> set[str]:
        """The bookings that give way to nobody: those that the list pins, and those that are done."""
        pinned = (case["case_id"] for case in self.snapshot.cases if case["pinned_session"])
        return {*pinned, *(row.case_id for row in self.past)}

    @cached_property
    def breaches(self) -> list[Breach]:
        return find_breaches(self.problem, self.result.schedule, self.promised)

    @cached_property
    def late(self) -> list[BreachRow]:
        """The breaches as rows."""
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

    def _protected_totals(self) -> dict[str, Any]:
        """Return the summary's keys `breaches` and `protected`."""
        classes, level = self.snapshot.settings.protected_classes, self.result.protected
        counts = Counter((breach.case.priority, breach.state) for breach in self.breaches)
        full = find_full_specialties(self.problem, self.result.schedule)
        return {
            "breaches": {
                name: {
                    state.value: counts[name, state] for state in (BreachState.BOOKED_LATE, BreachState.LEFT_OVERDUE)
                }
                for name in classes
            },
            "protected": {
                **(level._asdict() if level else {"due": None, "unproven": None}),
                "late_next_horizon": {name: counts[name, BreachState.LATE_NEXT_HORIZON] for name in classes},
                "needs": count_needs(self.breaches),
                "full_specialties": [
                    {"specialty": name, "others_booked": booked, "others_waiting": waiting}
                    for name, (booked, waiting) in full.items()
                ],
            },
        }

    @cached_property
    def rejected(self) -> list[RejectedRow]:
        return [
            RejectedRow(
                row=rejection.row,
                case_id=rejection.case_id,
                column="; ".join(fault.column for fault in rejection.faults if fault.column),
                value="; ".join(fault.value for fault in rejection.faults if fault.value),
                reason=" ".join(f"{it.column or 'The row'} {it.problem}. {it.remedy}" for it in rejection.faults),
            )
            for rejection in self.snapshot.rejected
        ]

    @cached_property
    def sessions(self) -> list[SessionRow]:
        rows = []
        for session in self.problem.sessions:
            cases = sorted(self.cases_in[session.id], key=lambda case: case.id)
            minutes = sum(case.minutes for case in cases)
            rows.append(
                SessionRow(
                    session_id=session.id,
                    date=self.problem.date_of(session.day),
                    room=session.room,
                    start_time=_clock(session, 0),
                    end_time=_clock(session, session.minutes),
                    specialty=session.specialty,
                    surgeon=session.surgeon,
                    minutes=session.minutes,
                    booked_minutes=minutes,
                    cases=len(cases),
                    utilisation=round(minutes / session.minutes, 3),
                    overrun_chance=round(overrun_chance(cases, session.minutes, self.problem.turnover_minutes), 3),
                )
            )
        return rows

    @cached_property
    def standby(self) -> list[StandbyRow]:
        """A standby patient comes at short notice, so none is asked for."""
        problem, schedule = self.problem, self.result.schedule
        others, booked_for = self.reserve or Reserve(problem.cases, {})
        cases = (*map(problem.case.__getitem__, schedule), *(case for case in others if case.id not in schedule))
        lists = defaultdict(
            list, standby(replace(problem, cases=cases, first_admission=None, first_surgery=0), schedule)
        )
        done, rows = {row.case_id for row in self.past}, []
        for session in problem.sessions:
            useful = ((case, tuple(it for it in replaces if it not in done)) for case, replaces in lists[session.id])
            for rank, (case, replaces) in enumerate((it for it in useful if it[1]), 1):
                about = (case.id, case.procedure, case.minutes, case.priority, case.bucket)
                rows.append(StandbyRow(session.id, rank, *about, replaces, booked_for.get(case.id)))
        return rows

    @cached_property
    def summary(self) -> dict[str, Any]:
        """Totals only: this may go into logs and to management."""
        problem, result, snapshot = self.problem, self.result, self.snapshot
        goals, best = goal_values(result.score), replace(result.score, values=result.attainable)
        for goal in GOALS:
            goals[goal]["weight"] = problem.weights.of(goal)
            known = goal not in result.unbounded
            goals[goal] |= {"best_alone": best.reported(goal) if known else None, "out_of_reach": not best.met(goal)}
        not_rows = {*snapshot.restored, *(row.case_id for row in self.past)}
        summary = {
            "status": result.status.value,
            "objective": result.objective,
            "bound": result.bound,
            "gap": result.gap,
            "seconds": round(result.seconds, 3),
            "model": "printed" if result.claimed else "corrected",
            "policy": {
                "preset": "patients" if result.score.harm is not None else "paper",
                **result.optimised._asdict(),
            },
            "patients": patient_counts(problem, result.schedule),
            **self._protected_totals(),
            "horizon": {"start": str(problem.start), "days": problem.days, "frozen_days": problem.frozen_days},
            "goals": goals,
            "rows": {
                "read": snapshot.rows,
                "scheduled": len(result.schedule.keys() - not_rows),
                "unscheduled": sum(case.case_id not in not_rows for case in self.waiting),
                "rejected": len(snapshot.rejected),
                "copies": snapshot.copies,
                "filtered": snapshot.filtered,
                "booked_earlier": snapshot.booked_earlier,
            },
            "operations": len(self.booked),
            "overdue_left_waiting": sum(1 for case in self.waiting if case.days_overdue),
            "reasons": dict(Counter(case.reason for case in self.waiting).most_common()),
            "max_overrun": problem.max_overrun,
            "overflow": worst_days(problem, result.schedule),
            "risky_sessions": sum(1 for session in self.sessions if session.overrun_chance >= RISKY),
            "give_back": give_back(snapshot, problem, result.schedule),
            "warnings": snapshot.warnings,
            "notes": snapshot.notes,
        }
        if result.claimed:
            summary["claimed"] = {
                "objective": result.claimed.objective(problem.weights),
                "goals": goal_values(result.claimed),
            }
        if self.changes is not None:
            summary["changes"] = dict(Counter(change.action.value for change in self.changes))
        if snapshot.cleared_pins:
            summary["removed_sessions"] = sorted(set(snapshot.cleared_pins.values()))
        if self.matters:
            summary["attention"] = dict(Counter(matter.kind.value for matter in self.matters))
        return summary


def _clock(session: Session, offset: int) -> dt.time | None:
    return None if session.start_minute is None else dt.time(*divmod((session.start_minute + offset) % 1440, 60))
