"""report.html for the booking office: one self-contained page that prints well."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable
from datetime import date
from typing import NamedTuple, TypeVar

from theatreplan.optimizer.checker import check
from theatreplan.optimizer.forecast.outlook import WardDay
from theatreplan.optimizer.model.risk import RISKY_CHANCE
from theatreplan.optimizer.problem import BUCKETS
from theatreplan.outputs.common.pages import render_template
from theatreplan.plan import breaches
from theatreplan.plan.cancellations import describe_cancellations, get_total_chance
from theatreplan.plan.plan import Plan
from theatreplan.plan.rows import ScheduleRow
from theatreplan.plan.summary_lines import describe_goals, describe_patients, describe_policy, describe_search

MOST_URGENT = 20
"""A table of late or due patients shows this many. The reader clicks to see the rest."""
FIRST_BREACHES = 5
"""The page opens with this many protected patients who will be late, or with more if more are not booked at all."""
LONGEST_WAITS = 15
MOST_REJECTED = 50
Row = TypeVar("Row")


class BedDay(NamedTuple):
    """One unit's beds on one day."""

    date: date
    beds: int
    census: int
    booked: int
    forecast: WardDay | None
    """None if the unit is closed, or the day has gone by."""

    @property
    def used(self) -> int:
        return self.census + self.booked

    @property
    def highest(self) -> int:
        """The highest figure that the chart draws for this day."""
        return max(self.beds, self.used, self.forecast.high if self.forecast else 0)


def render_schedule_report(plan: Plan) -> str:
    problem = plan.problem
    due = [case for case in plan.waiting if case.due_date < problem.date_of(problem.days)]
    by_wait = sorted((case for case in plan.waiting if case.days_waited), key=lambda case: -(case.days_waited or 0))
    units = _list_bed_days(plan)
    dates = sorted({session.date for session in plan.sessions})
    return render_template(
        "schedule_report.html",
        plan=plan,
        breach_words=breaches,
        summary=plan.summary,
        patients=describe_patients(plan.summary["patients"]),
        goals=describe_goals(plan.summary["goals"], plan.planned_fullness),
        policy=describe_policy(plan.summary),
        search=describe_search(plan.summary),
        risky=RISKY_CHANCE,
        date_of=date.fromisoformat,
        weeks=_group_by(dates, lambda day: day.isocalendar()[:2]).values(),
        rooms=sorted({session.room for session in plan.sessions}, key=lambda room: (len(room), room)),
        grid=_group_by(plan.sessions, lambda session: (session.room, session.date)),
        anchors={session.session_id: f"s{index}" for index, session in enumerate(plan.sessions)},
        units=units,
        fullest={unit: _find_fullest_days(days) for unit, days in units.items()},
        buckets=BUCKETS,
        listed=Counter((case.priority, case.bucket) for case in problem.cases),
        booked=Counter((case.priority, case.bucket) for case in plan.booked),
        due=due,
        most_urgent=MOST_URGENT,
        first_breaches=_count_first_breaches(plan),
        cancellations=describe_cancellations(plan.summary["expected_cancellations"]),
        chances=plan.cancellation_chances,
        at_risk=_list_bookings_at_risk(plan),
        longest=by_wait[:LONGEST_WAITS],
        rejected=plan.rejected[:MOST_REJECTED],
        days=_group_by(plan.sessions, lambda session: session.date),
        lists=_group_by(plan.booked, lambda case: (case.session_id, case.date)),
        done=plan.done_case_ids,
        standby=_group_by(plan.standby, lambda case: case.session_id),
    )


def _group_by(rows: Iterable[Row], key: Callable[[Row], object]) -> dict[object, list[Row]]:
    groups = defaultdict(list)
    for row in rows:
        groups[key(row)].append(row)
    return groups


def _list_bookings_at_risk(plan: Plan) -> list[ScheduleRow]:
    """Return the bookings whose chance of being cancelled stands out, the most likely first."""
    chances = {row: get_total_chance(plan.cancellation_chances, row.case_id) for row in plan.booked}
    return sorted((row for row, chance in chances.items() if chance >= RISKY_CHANCE), key=lambda row: -chances[row])


def _find_fullest_days(days: list[BedDay]) -> list[BedDay]:
    """Return the open days with the greatest share of their beds in use; none if the unit stays empty."""
    in_use = [day for day in days if day.beds and day.used]
    greatest = max((day.used / day.beds for day in in_use), default=0)
    return [day for day in in_use if day.used / day.beds == greatest]


def _list_bed_days(plan: Plan) -> dict[str, list[BedDay]]:
    """Return every day of the horizon, by unit."""
    problem = plan.problem
    beds = problem.beds or {}
    booked = check(problem, plan.result.schedule.items()).booked_beds
    return {
        unit: [
            BedDay(
                problem.date_of(day),
                *beds.get((unit, day), (0, 0)),
                booked.get((unit, day), 0),
                plan.outlook.wards.get((unit, day)),
            )
            for day in range(problem.days)
        ]
        for unit in sorted({unit for unit, _ in beds})
    }


def _count_first_breaches(plan: Plan) -> int:
    not_booked = sum(row.state == "left_overdue" for row in plan.breach_rows)
    return max(FIRST_BREACHES, min(not_booked, MOST_URGENT))
