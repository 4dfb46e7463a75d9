"""The goals and results in plain words, the same on the terminal, on pages and in mail.

A patient is "overdue" if the due date is before the period's first day, and "due" if it is not after its last day.
"""

from collections.abc import Mapping
from datetime import date, timedelta
from typing import Any, NamedTuple

from theatreplan.optimizer.problem import GOALS, Goal

TITLES: dict[Goal, str] = {
    "due_dates": "Due dates",
    "or_use": "Theatre use",
    "bed_use": "Bed use",
    "surgeries": "Operations",
}
MEANINGS: dict[Goal, str] = {
    "due_dates": "of due and overdue patients are left waiting, counting the urgent ones more",
    "or_use": "is how far the average session is from its planned fullness",
    "bed_use": "is how far the average ward day is from its planned fullness",
    "surgeries": "operations are booked",
}
PATIENTS = {
    "booked_on_time": "Booked on time",
    "booked_late": "Booked late",
    "left_overdue": "Due, not booked",
    "longest_wait_days": "Longest wait",
}
BUCKETS = {"D0": "Due in this period", "D1": "Overdue up to 14 days", "D2": "Overdue longer", "D3": "Due later"}
PATIENTS_POLICY = (
    "Protected patients who are due come before every target. Other patients' lateness is weighed against the targets "
    "for theatre use, bed use and the number of operations. So an overdue routine patient can be left out to keep "
    "a session or a ward near its planned fullness."
)


class GoalLine(NamedTuple):
    title: str
    value: str
    meaning: str
    target: str
    verdict: str
    """Met, Missed or Off."""
    comment: str


def amount(goal: Goal, value: float | None, digits: int = 1) -> str:
    if value is None:
        return "–"
    return f"{value:.0f}" if goal == "surgeries" else f"{value:.{digits}%}"


class PatientLine(NamedTuple):
    title: str
    value: str
    meaning: str


def patient_lines(patients: Mapping[str, int | None]) -> list[PatientLine]:
    """From the `patients` of a summary."""
    *counts, wait = (patients[key] for key in PATIENTS)
    values = *(f"{count:,}" for count in counts), "unknown" if wait is None else counted(wait, "day")
    meanings = (
        "operated on by their due date",
        "operated on after their due date",
        "already overdue, or due by the end of this period",
        "so far, among those not booked",
    )
    return list(map(PatientLine, PATIENTS.values(), values, meanings))


def goal_lines(goals: Mapping[str, Mapping[str, Any]]) -> list[GoalLine]:
    """From the `goals` of a summary."""
    return [_line(goal, goals[goal]) for goal in GOALS]


def _line(goal: Goal, it: Mapping[str, Any]) -> GoalLine:
    bound = f"at least {it['target']:g}" if goal == "surgeries" else f"at most {it['target'] * 100:g}%"
    if it["off"]:
        return GoalLine(TITLES[goal], "–", "There are no open beds to measure", bound, "Off", "")
    # A narrow miss must not be rounded onto its target.
    digits = 2 if not it["met"] and amount(goal, it["value"]) == amount(goal, it["target"]) else 1
    comment = ""
    if not it["met"] and it.get("best_alone") is not None:
        best = amount(goal, it["best_alone"])
        comment = (
            f"Out of reach: no schedule can do better than {best}."
            if it["out_of_reach"]
            else f"Traded against the other goals. On its own it could reach {best} at best."
        )
    verdict = "Met" if it["met"] else "Missed"
    return GoalLine(TITLES[goal], amount(goal, it["value"], digits), MEANINGS[goal], bound, verdict, comment)


def status_line(summary: Mapping[str, Any]) -> str:
    policy = summary.get("policy", {"preset": "paper", "objective": summary["objective"]})
    objective = f"{'objective' if policy['preset'] == 'paper' else 'cost'} {policy['objective']:.4f}"
    gap = f"{objective}, at most {summary['gap']:.4f} above the best possible"
    if summary["model"] == "printed":
        return (
            f"The paper's printed model claims an objective of {summary['claimed']['objective']:.4f}; the real {gap}."
        )
    if unproven := summary.get("protected", {}).get("unproven"):
        gap += f"; for {counted(unproven, 'protected patient')} a better day was not ruled out"
    return {
        "optimal": f"No schedule does better ({objective}).",
        "stalled": f"The search ended when more time brought nothing ({gap}).",
        "time_limit": f"The search reached its time limit ({gap}).",
        "interrupted": f"The search was interrupted ({gap}).",
    }[summary["status"]]


def policy_line(summary: Mapping[str, Any]) -> str:
    if summary["policy"]["preset"] == "paper":
        return "Planned by the paper's policy, which aims at these four targets."
    return PATIENTS_POLICY


def day(value: date) -> str:
    return f"{value:%a} {value.day} {value:%b}"


def period(start: date, days: int) -> str:
    end = start + timedelta(days=days - 1)
    year = f" {start.year}" if start.year != end.year else ""
    return f"{start.day} {start:%B}{year} to {end.day} {end:%B %Y}"


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"
