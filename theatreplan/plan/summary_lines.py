"""A summary in plain sentences, the same on the terminal, on pages and in mail."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple

from theatreplan.optimizer.problem import GOALS, Goal
from theatreplan.words import GOAL_TITLES, PATIENT_TITLES, PATIENTS_POLICY, format_count, format_goal_value

if TYPE_CHECKING:
    from theatreplan.optimizer.explain.patient_counts import PatientCounts
    from theatreplan.plan.summary import GoalValue, Summary

GUIDE_COMMENT = "This needs no action. Each ward is filled as far as its waiting patients and its risk allow."


class FigureLine(NamedTuple):
    """A headline figure, with a few words that explain it."""

    title: str
    value: str
    meaning: str


class GoalLine(NamedTuple):
    """One goal in words. The fields are the columns of the sheet `goals` in schedule.xlsx."""

    title: str
    value: str
    meaning: str
    """Whole sentences, which give the value and the target."""
    target: str
    verdict: str
    """Met, Missed, Guide or Off."""
    comment: str
    """Why the target was missed, if that is known."""


def describe_patients(patients: "PatientCounts") -> list[FigureLine]:
    """Return the four headline figures, in the order of `PATIENT_TITLES`."""
    figures = {
        "booked_on_time": (f"{patients['booked_on_time']:,}", "booked on or before their due date"),
        "booked_late": (f"{patients['booked_late']:,}", "booked after their due date"),
        "left_overdue": (f"{patients['left_overdue']:,}", "already overdue, or due by the end of this schedule"),
        "longest_wait_days": (format_wait(patients["longest_wait_days"]), "so far, among those not booked"),
    }
    return [FigureLine(title, *figures[key]) for key, title in PATIENT_TITLES.items()]


def format_wait(days: int | None) -> str:
    return "unknown" if days is None else format_count(days, "day")


def describe_goals(
    goals: Mapping[Goal, "GoalValue"], planned_fullness: Mapping[Goal, float] | None = None
) -> list[GoalLine]:
    """Return a line for each goal.

    A summary does not say how full sessions and wards should be. With `planned_fullness`, the lines do.
    """
    fullness = planned_fullness or {}
    return [_describe_goal(goal, goals[goal], fullness.get(goal)) for goal in GOALS]


def _describe_goal(goal: Goal, result: "GoalValue", fullness: float | None) -> GoalLine:
    title = GOAL_TITLES[goal]
    target = f"at least {result['target']:g}" if goal == "surgeries" else f"at most {result['target'] * 100:g}%"
    if result["off"]:
        return GoalLine(title, "–", "There are no open beds to measure.", target, "Off", "")
    value = format_goal_value(goal, result["value"])
    if not result["met"] and value == format_goal_value(goal, result["target"]):
        value = format_goal_value(goal, result["value"], digits=2)  # a narrow miss must not look like the target
    meaning = f"{_explain_value(goal, value, fullness)} The target is {_add_unit(goal, target)}."
    if result["met"]:
        return GoalLine(title, value, meaning, target, "Met", "")
    if result.get("is_guide"):
        return GoalLine(title, value, meaning, target, "Guide", GUIDE_COMMENT)
    return GoalLine(title, value, meaning, target, "Missed", _explain_miss(goal, result))


def _explain_value(goal: Goal, value: str, fullness: float | None) -> str:
    planned = "their planned fullness" if fullness is None else f"the planned {fullness:.0%}"
    return {
        "due_dates": f"{value} of due and overdue patients are left waiting. Urgent patients count more.",
        "or_use": f"Sessions are booked, on average, {_add_unit(goal, value)} from {planned}.",
        "bed_use": f"Wards are filled, on average, {_add_unit(goal, value)} from {planned}.",
        "surgeries": "1 operation is booked." if value == "1" else f"{value} operations are booked.",
    }[goal]


def _add_unit(goal: Goal, text: str) -> str:
    """Write "points" for "%" in the two goals that measure a difference between percentages."""
    if goal not in ("or_use", "bed_use"):
        return text
    return text.replace("%", " point" if text.endswith(" 1%") else " points")


def _explain_miss(goal: Goal, result: "GoalValue") -> str:
    if result.get("best_alone") is None:
        return ""
    best = _add_unit(goal, format_goal_value(goal, result["best_alone"]))
    if result["out_of_reach"]:
        return f"Out of reach: no schedule can do better than {best}."
    return f"Traded against the other goals. On its own it could reach {best} at best."


def describe_search(summary: "Summary") -> str:
    """Return a sentence that says why the search ended, and how near the schedule is to the best possible."""
    policy = summary.get("policy")
    if policy is None or policy["preset"] == "paper":
        objective = f"objective {(policy or summary)['objective']:.4f}"
    else:
        objective = f"cost {policy['objective']:.4f}"
    gap = f"{objective}, at most {summary['gap']:.4f} above the best possible"
    if policy and (cancellations := policy.get("cancellations", 0.0)) >= 5e-5:
        gap += f"; {cancellations:.4f} of that is for expected cancellations, which the proof ignores"
    if summary["model"] == "printed":
        claimed = summary["claimed"]["objective"]
        return f"The paper's printed model claims an objective of {claimed:.4f}; the real {gap}."
    if "protected" in summary and (unproven := summary["protected"]["unproven"]):
        gap += f"; for {format_count(unproven, 'protected patient')} a better day was not ruled out"
    return {
        "optimal": f"No schedule does better ({objective}).",
        "stalled": f"The search ended because it had stopped finding better schedules ({gap}).",
        "time_limit": f"The search reached its time limit ({gap}).",
        "interrupted": f"The search was interrupted ({gap}).",
    }[summary["status"]]


def describe_policy(summary: "Summary") -> str:
    """Return a few sentences on who is booked first."""
    if summary["policy"]["preset"] == "paper":
        return "This schedule follows the policy “paper”, which aims at these four targets."
    return PATIENTS_POLICY
