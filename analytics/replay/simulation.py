"""Simulate a year day by day. The hospital lives what really happens, and the booking office hears of it then."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass

from theatreplan.analytics.replay.booking import Cancellation
from theatreplan.analytics.replay.events import EventRates, draw_events
from theatreplan.analytics.replay.hospital import Hospital, Operation, SessionRun
from theatreplan.analytics.replay.office import BookingOffice, Published
from theatreplan.analytics.replay.planners import Planner
from theatreplan.analytics.replay.year import Arrival, Year
from theatreplan.optimizer.forecast.outlook import WardDay


@dataclass(frozen=True)
class History:
    """What happened in a replay."""

    operations: dict[str, Operation]
    withdrawn_on: dict[str, int]
    """Both by case id."""
    cancellations: list[Cancellation]
    booked_at_night: list[str]
    """The case of each booking that the nightly step made."""
    session_runs: list[SessionRun]
    """Empty if everything goes as planned."""
    published: list[Published]
    ward_days: list[tuple[WardDay, int]]
    """The published forecast of each open unit-day, with the real number of patients."""


def simulate(
    year: Year, planner: Planner, rates: EventRates, seed: int, on_planned: Callable[[], None] = lambda: None
) -> History:
    """Plan and live every horizon of the year, and return what happened. `on_planned` is called after each plan."""
    simulation = _Simulation(year, planner, rates, seed)
    for today in range(simulation.first_day, year.end):
        simulation.update_waiting_list(today)
        start = today + year.timing.lead_days
        if 0 <= start < year.end and start % year.first.days == 0:
            simulation.office.plan_horizon(today, start)
            on_planned()
        simulation.live_day(today)
        if rates.vary:
            simulation.top_up(today)
    return simulation.history


class _Simulation:
    """The hospital and its booking office, and the news that passes between them."""

    def __init__(self, year: Year, planner: Planner, rates: EventRates, seed: int) -> None:
        self._year = year
        events = draw_events(year, rates, seed)
        self.hospital = Hospital(year, events, can_overflow=rates.vary)
        self.office = BookingOffice(year, planner, forecasts=rates.vary)
        self.history = History(
            self.hospital.operations, {}, [], [], self.hospital.session_runs, self.office.published, []
        )
        self.first_day = min([-year.timing.lead_days - 1, *(person.arrives for person, _ in events.other_stays)])
        """The wards are filled from here, so that the office has seen the past emergencies by its first plan."""
        self._listings: dict[int, list[Arrival]] = defaultdict(list)
        self._withdrawals: dict[float, list[str]] = defaultdict(list)
        for patient in year.patients:
            self._listings[max(self.first_day, patient.listed_day)].append(patient)
            self._withdrawals[max(self.first_day, events.outcomes[patient.case.id].withdraws_on)].append(
                patient.case.id
            )
        for number, (person, _) in enumerate(events.other_stays):
            if not person.emergency:
                self.office.beds.add_other(number, person)

    def update_waiting_list(self, today: int) -> None:
        """Add the patients who are listed today, and remove those who withdraw."""
        for patient in self._listings.pop(today, ()):
            self.office.add_patient(patient.case, short_notice=patient.short_notice)
        for case_id in self._withdrawals.pop(today, ()):
            if case_id not in self.history.operations:
                self.hospital.send_home(case_id)
                self.office.withdraw(case_id)
                self.history.withdrawn_on[case_id] = today

    def live_day(self, today: int) -> None:
        """Let patients go home, emergencies take beds, booked patients come in, and the sessions run."""
        hospital, office = self.hospital, self.office
        for leaving in hospital.discharge(today):
            office.beds.discharge(leaving)
        for number, person in hospital.admit_others(today):
            if person.emergency:
                office.beds.add_other(number, person)
        self._cancel(hospital.admit(today, office.bookings.values()))
        self._compare_with_forecast(today)
        self._cancel(hospital.operate(today, office.bookings.values()))
        office.close_day(today)

    def top_up(self, tonight: int) -> None:
        """Run the nightly step."""
        self.history.booked_at_night.extend(self.office.top_up(tonight))

    def _compare_with_forecast(self, today: int) -> None:
        if today < 0:
            return
        start, planned_on, _, outlook = self.history.published[today // self._year.first.days]
        for unit in self._year.units:
            if outlook and (forecast := outlook.wards.get((unit, today - start))):
                self.history.ward_days.append((forecast, self.hospital.count_patients(unit, today, planned_on)))

    def _cancel(self, cancellations: Iterable[Cancellation]) -> None:
        for cancellation in list(cancellations):
            self.office.cancel(cancellation)
            self.history.cancellations.append(cancellation)
