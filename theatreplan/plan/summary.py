"""The summary of a plan: summary.json, and the column `summary` of a run in the store.

It holds totals only, so it may go into logs and to management. A date is its ISO text. A key is NotRequired if
only some plans have it, or if the summaries that an earlier release stored do not have it.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import replace
from typing import TYPE_CHECKING, Literal, NotRequired, TypedDict

from theatreplan.optimizer.checker import Score
from theatreplan.optimizer.explain.breaches import Breach, BreachState, Need, find_full_specialties
from theatreplan.optimizer.explain.patient_counts import PatientCounts, count_patients
from theatreplan.optimizer.model.risk import RISKY_CHANCE
from theatreplan.optimizer.problem import GOALS, Goal
from theatreplan.plan.cancellations import ExpectedCancellations, Overflow, find_worst_days, sum_chances
from theatreplan.plan.spare_sessions import SpareSessionSummary, summarise_spare_sessions

if TYPE_CHECKING:
    from theatreplan.plan.plan import Plan


class GoalValue(TypedDict):
    """How a schedule does on one goal. The last four keys are only in a summary's own `goals`."""

    value: float | None
    target: float
    met: bool
    off: bool
    """True if there is nothing to measure. The goal then has no value, and does not affect the schedule."""
    weight: NotRequired[float]
    best_alone: NotRequired[float | None]
    """No schedule does better on this goal. None if that bound was not found in time."""
    out_of_reach: NotRequired[bool]
    is_guide: NotRequired[bool]
    """True if the policy is made to pass this target when that serves patients. A miss then needs no action."""


class PolicySummary(TypedDict):
    """The preset, the value of what it minimises, and a bound on that value."""

    preset: Literal["patients", "paper"]
    objective: float
    bound: float
    cancellations: NotRequired[float]
    """The part of `objective` that is expected cancellations. Only if they are weighed."""
    bound_ignores: NotRequired[Literal["cancellations"]]
    """The bound is then that of a model without them. It still holds, but no schedule may come near it."""


class NeedCount(TypedDict):
    """The breaches of one specialty that the same thing would prevent."""

    specialty: str
    need: str
    """A value of `Need`."""
    unit: str
    """Empty unless the need is a bed."""
    patients: int
    minutes: int


class FullSpecialty(TypedDict):
    """A specialty that protected patients alone fill, with the counts of its other patients."""

    specialty: str
    others_booked: int
    others_waiting: int


class ProtectedSummary(TypedDict):
    """The totals of protected patients."""

    due: int | None
    unproven: int | None
    """These two are those of `ProtectedLevel`. They are None under the preset `paper`."""
    late_next_horizon: dict[str, int]
    """By class."""
    needs: list[NeedCount]
    full_specialties: list[FullSpecialty]


class HorizonSummary(TypedDict):
    start: str
    days: int
    frozen_days: int


class RowCounts(TypedDict):
    """What became of the waiting list's rows."""

    read: int
    scheduled: int
    unscheduled: int
    rejected: int
    copies: int
    filtered: NotRequired[int]
    booked_earlier: int


class ClaimedValues(TypedDict):
    """What the paper's printed model claims to have reached."""

    objective: float
    goals: dict[Goal, GoalValue]


class Summary(TypedDict):
    """The keys of summary.json, in order."""

    status: str
    """A value of `SolveStatus`."""
    objective: float
    bound: float
    """These two are the paper's, under either preset."""
    gap: float
    """The policy's objective minus its bound."""
    seconds: float
    model: Literal["corrected", "printed"]
    policy: NotRequired[PolicySummary]
    patients: NotRequired[PatientCounts]
    breaches: NotRequired[dict[str, dict[str, int]]]
    """For each protected class, the counts `booked_late` and `left_overdue`."""
    protected: NotRequired[ProtectedSummary]
    horizon: HorizonSummary
    goals: dict[Goal, GoalValue]
    rows: RowCounts
    operations: NotRequired[int]
    """The rows of schedule.csv, including those that are done."""
    overdue_left_waiting: int
    reasons: dict[str, int]
    """The number of cases that are not booked, by reason."""
    max_overrun: NotRequired[float | None]
    overflow: NotRequired[dict[str, Overflow]]
    """By unit."""
    risky_sessions: int
    expected_cancellations: NotRequired[ExpectedCancellations]
    give_back: NotRequired[list[SpareSessionSummary]]
    warnings: list[str]
    notes: list[str]
    claimed: NotRequired[ClaimedValues]
    """Only with the printed model."""
    changes: NotRequired[dict[str, int]]
    """Only in a replan: the number of changes, by action."""
    removed_sessions: NotRequired[list[str]]
    """Only if pins were cleared, because these sessions are no longer in the grid."""
    attention: NotRequired[dict[str, int]]
    """Only if there are action items: their number, by kind."""


def build_summary(plan: "Plan") -> Summary:
    """Return the plan's totals. Callers use `Plan.summary`, which keeps the result."""
    problem, result, snapshot = plan.problem, plan.result, plan.snapshot
    summary: Summary = {
        "status": result.status.value,
        "objective": result.objective,
        "bound": result.bound,
        "gap": result.gap,
        "seconds": round(result.seconds, 3),
        "model": "printed" if result.claimed else "corrected",
        "policy": _summarise_policy(plan),
        "patients": count_patients(problem, result.schedule),
        "breaches": _count_breaches(plan),
        "protected": _summarise_protected(plan),
        "horizon": {"start": str(problem.start), "days": problem.days, "frozen_days": problem.frozen_days},
        "goals": _summarise_goals_with_bounds(plan),
        "rows": _count_rows(plan),
        "operations": len(plan.booked),
        "overdue_left_waiting": sum(1 for row in plan.waiting if row.days_overdue),
        "reasons": dict(Counter(row.reason for row in plan.waiting).most_common()),
        "max_overrun": problem.max_overrun,
        "overflow": find_worst_days(problem, plan.outlook),
        "risky_sessions": sum(1 for session in plan.sessions if session.overrun_chance >= RISKY_CHANCE),
        "expected_cancellations": sum_chances(plan.cancellation_chances.values()),
        "give_back": summarise_spare_sessions(snapshot, problem, result.schedule),
        "warnings": snapshot.warnings,
        "notes": snapshot.notes,
    }
    if result.claimed:
        summary["claimed"] = {
            "objective": result.claimed.objective(problem.weights),
            "goals": summarise_goals(result.claimed),
        }
    if plan.changes is not None:
        summary["changes"] = dict(Counter(change.action.value for change in plan.changes))
    if snapshot.cleared_pins:
        summary["removed_sessions"] = sorted(set(snapshot.cleared_pins.values()))
    if plan.action_items:
        summary["attention"] = dict(Counter(item.kind.value for item in plan.action_items))
    return summary


def _summarise_policy(plan: "Plan") -> PolicySummary:
    score, (objective, bound) = plan.result.score, plan.result.optimised
    policy = PolicySummary(preset="paper" if score.harm is None else "patients", objective=objective, bound=bound)
    if score.cancellations is not None:
        policy["cancellations"] = plan.problem.weights.due_dates * score.cancellations
        policy["bound_ignores"] = "cancellations"
    return policy


def summarise_goals(score: Score) -> dict[Goal, GoalValue]:
    """Return each goal's value and target, for any schedule that has been scored."""
    return {
        goal: {
            "value": score.reported_value(goal),
            "target": score.targets.of(goal),
            "met": score.met(goal),
            "off": goal in score.off,
        }
        for goal in GOALS
    }


def _summarise_goals_with_bounds(plan: "Plan") -> dict[Goal, GoalValue]:
    result = plan.result
    best = replace(result.score, values=result.attainable)
    goals = summarise_goals(result.score)
    for goal, value in goals.items():
        value["weight"] = plan.problem.weights.of(goal)
        value["best_alone"] = None if goal in result.unbounded else best.reported_value(goal)
        value["out_of_reach"] = not best.met(goal)
        value["is_guide"] = goal == "bed_use" and plan.problem.preset == "patients"
    return goals


def _count_rows(plan: "Plan") -> RowCounts:
    snapshot = plan.snapshot
    # A restored case is counted as rejected, and a done case does not come from a row of this list.
    not_counted = {*snapshot.restored, *plan.past_case_ids}
    return {
        "read": snapshot.rows,
        "scheduled": len(plan.result.schedule.keys() - not_counted),
        "unscheduled": sum(row.case_id not in not_counted for row in plan.waiting),
        "rejected": len(snapshot.rejected),
        "copies": snapshot.copies,
        "filtered": snapshot.filtered,
        "booked_earlier": snapshot.booked_earlier,
    }


def _count_by_class(plan: "Plan", state: BreachState) -> dict[str, int]:
    """Return the number of breaches in this state, for every protected class."""
    counts = Counter(breach.case.priority for breach in plan.breaches if breach.state is state)
    return {name: counts[name] for name in plan.snapshot.settings.protected_classes}


def _count_breaches(plan: "Plan") -> dict[str, dict[str, int]]:
    booked_late = _count_by_class(plan, BreachState.BOOKED_LATE)
    left_overdue = _count_by_class(plan, BreachState.LEFT_OVERDUE)
    return {name: {"booked_late": booked_late[name], "left_overdue": left_overdue[name]} for name in booked_late}


def _summarise_protected(plan: "Plan") -> ProtectedSummary:
    level = plan.result.protected
    full_specialties = find_full_specialties(plan.problem, plan.result.schedule)
    return {
        "due": level.due if level else None,
        "unproven": level.unproven if level else None,
        "late_next_horizon": _count_by_class(plan, BreachState.LATE_NEXT_HORIZON),
        "needs": _count_needs(plan.breaches),
        "full_specialties": [
            {"specialty": specialty, "others_booked": booked, "others_waiting": waiting}
            for specialty, (booked, waiting) in full_specialties.items()
        ],
    }


def _count_needs(breaches: Iterable[Breach]) -> list[NeedCount]:
    """Return what each specialty needs. The need with the most patients comes first."""
    minutes_by_need = defaultdict(list)
    for case, _, _, remedy in breaches:
        if remedy.need is not Need.NOTHING:
            minutes_by_need[case.specialty, remedy.need.value, remedy.unit].append(case.minutes)
    needs = [
        NeedCount(specialty=specialty, need=need, unit=unit, patients=len(minutes), minutes=sum(minutes))
        for (specialty, need, unit), minutes in sorted(minutes_by_need.items())
    ]
    return sorted(needs, key=lambda count: -count["patients"])
