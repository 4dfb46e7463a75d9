"""Sentences that say what a replay assumes, and warnings about a snapshot that makes a poor year."""

from calendar import SATURDAY
from collections import Counter
from collections.abc import Sequence
from datetime import date
from statistics import median

from theatreplan.analytics.replay.arrival_rates import can_be_fitted, estimate_daily_rates
from theatreplan.analytics.replay.events import EventRates, find_last_known_emergency
from theatreplan.analytics.replay.year import Year
from theatreplan.etl.snapshot import format_days
from theatreplan.etl.timetable import Timetable
from theatreplan.words import format_count

FROM_ARRIVALS_TABLE = "The hospital's table gives"
"""The usual start of the sentence that says where the arrivals come from."""
QUIET_SHARE = 0.25
"""A working day with less than this share of the usual theatre time looks like a holiday."""


def describe_demand(year: Year, source: str = FROM_ARRIVALS_TABLE) -> str:
    """Say where the arrivals come from, and what was assumed."""
    if year.arrivals is not None:
        count = sum(arrival.listed_day < year.end for arrival in year.arrivals)
        return f"{source} {format_count(count, 'arrival')}."
    weekly = (
        f"About {7 * estimate_daily_rates(year.listed).sum():,.0f} arrivals a week were estimated from the list itself."
    )
    method = (
        "A list holds too many of those who wait long, so each kind of patient was divided by its mean wait."
        if can_be_fitted(year.listed)
        else "Too few waits are known, so each patient is taken to wait half of the time allowed: a rough guess."
    )
    return f"{weekly} {method} That assumes a list that is neither growing nor shrinking, and no seasons."


def describe_events(year: Year, rates: EventRates) -> str:
    """Say which minutes, stays and emergencies are the snapshot's own, and which are drawn."""
    if not rates.vary:
        return "Every operation and stay takes as long as planned, and no emergency comes."
    sentences = [_describe_actuals("minutes", [patient.actual_minutes for patient in year.patients])]
    if year.first.beds is None:
        return f"{sentences[0]} There is no table of beds, so nobody is cancelled for one."
    stays = [patient.actual_stay_days for patient in year.patients if patient.case.stay_days]
    sentences.append(_describe_actuals("stays", stays))
    last_known = find_last_known_emergency(year)
    if not year.emergencies:
        sentences.append("No emergencies come, because the snapshot has no table of them.")
    elif last_known >= year.end:
        sentences.append("The emergencies are those of the hospital's table.")
    else:
        sentences.append(f"Emergencies after {year.first.date_of(last_known)} are drawn, like those before.")
    return " ".join(sentences)


def _describe_actuals(what: str, actuals: Sequence[float | None]) -> str:
    known = sum(actual is not None for actual in actuals)
    if not known:
        return f"The {what} are drawn at random around their estimates."
    if known == len(actuals):
        return f"The {what} are the snapshot's real ones."
    return f"The {what} are the real ones for {format_count(known, 'case')}, and are drawn for the others."


def check_year(year: Year, timetable: Timetable | None) -> list[str]:
    """Return a warning for each thing that would make the year's figures mislead."""
    if timetable and timetable.repeats:
        return _check_end_of_arrivals(year) + _check_end_of_timetable(year, timetable)
    return _check_end_of_arrivals(year) + _check_usual_horizon(year, timetable)


def _check_end_of_timetable(year: Year, timetable: Timetable) -> list[str]:
    if year.day_of(timetable.last_day) >= year.end - 1:
        return []
    return [
        f"The timetable ends on {timetable.last_day}, before the replay does, and nobody is treated after that. "
        "Leave valid_to empty for the sessions that will go on"
    ]


def _check_end_of_arrivals(year: Year) -> list[str]:
    """Return a warning if the table of arrivals ends long before the year does."""
    if year.arrivals is None:
        return []
    last_day = max((arrival.listed_day for arrival in year.arrivals), default=-year.timing.lead_days)
    if last_day >= year.end - 2 * (year.first.days + year.timing.lead_days):
        return []
    return [
        f"The arrivals end on {year.first.date_of(last_day)}, well before the replay does, "
        "which makes every policy look better than it is"
    ]


def _check_usual_horizon(year: Year, timetable: Timetable | None) -> list[str]:
    """Return a warning if the horizon that is repeated all year seems to have a holiday in it."""
    first = year.first
    minutes = Counter[int]()
    if timetable:  # its closures are not repeated
        for _, row in timetable.list_planned(first.start, first.days):
            minutes[year.day_of(date.fromisoformat(row["date"]))] += row["minutes"]
    else:
        for session in first.sessions:
            minutes[session.day] += session.minutes
    working_days = [day for day in range(first.days) if first.date_of(day).weekday() < SATURDAY]
    usual = median(minutes[day] for day in working_days) if working_days else 0
    # A weekday that is quiet in every week is part of the timetable.
    quiet_days = [
        str(first.date_of(day))
        for day in working_days
        if minutes[day] < QUIET_SHARE * min(usual, max(minutes[other] for other in range(day % 7, first.days, 7)))
    ]
    if not quiet_days:
        return []
    return [
        f"There is little or no theatre time on {format_days(quiet_days)}, unlike the same weekday in another week. "
        "The replay repeats that in every horizon. If it is a holiday, keep its sessions, and list it in closures"
    ]
