"""The titles and formats that the terminal, the pages and the mails share.

A patient is "overdue" if the due date is before the horizon's first day, and "due" if it is not after its last day.
"""

from datetime import date, timedelta

from theatreplan.optimizer.problem import Goal

GOAL_TITLES: dict[Goal, str] = {
    "due_dates": "Due dates",
    "or_use": "Theatre use",
    "bed_use": "Bed use",
    "surgeries": "Operations",
}
GOAL_MEASURES: dict[Goal, str] = {
    "due_dates": "The share of due and overdue patients left waiting. Urgent patients count more",
    "or_use": "How far sessions are, on average, from their planned fullness",
    "bed_use": "How far wards are, on average, from their planned fullness",
    "surgeries": "The number of operations booked",
}
PATIENT_TITLES = {
    "booked_on_time": "Booked on time",
    "booked_late": "Booked late",
    "left_overdue": "Due, not booked",
    "longest_wait_days": "Longest wait",
}
BUCKET_TITLES = {
    "D0": "Due during this schedule",
    "D1": "Overdue up to 14 days",
    "D2": "Overdue longer",
    "D3": "Due later",
}
PATIENTS_POLICY = (
    "Patients of the most urgent classes are protected: once they are due, they come before every target. "
    "Other patients' lateness is weighed against the risk of cancellations on the day, and against the targets. "
    "So an overdue routine patient can be left out to keep a session or a ward from being too full."
)


def format_goal_value(goal: Goal, value: float | None, digits: int = 1) -> str:
    """Return a number of operations or a percentage. A goal that is off has no value, and gets a dash."""
    if value is None:
        return "–"
    return f"{value:.0f}" if goal == "surgeries" else f"{value:.{digits}%}"


def format_day(day: date) -> str:
    """Return text such as "Mon 11 Jan"."""
    return f"{day:%a} {day.day} {day:%b}"


def format_period(start: date, days: int) -> str:
    """Return text such as "11 January to 24 January 2027"."""
    end = start + timedelta(days=days - 1)
    year = f" {start.year}" if start.year != end.year else ""
    return f"{start.day} {start:%B}{year} to {end.day} {end:%B %Y}"


def format_count(number: int, noun: str) -> str:
    """Return text such as "1 case" or "1,200 cases"."""
    return f"1 {noun}" if number == 1 else f"{number:,} {noun}s"
