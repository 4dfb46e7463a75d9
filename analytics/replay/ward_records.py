"""The records from which a replay's planners learn the wards. They grow through the year, as a hospital's do."""

from dataclasses import replace

from theatreplan.analytics.replay.booking import Person
from theatreplan.analytics.replay.year import Year
from theatreplan.analytics.wards.emergencies import EmergencyStay, learn_emergencies
from theatreplan.analytics.wards.stays import PastStay, learn_stays
from theatreplan.optimizer.wards import Occupant

LEARN_STAYS_DAYS = 28
"""The stays are learnt again after so many days. They change slowly, and learning them takes time."""


class WardRecords:
    """The stays and the emergencies that have been seen, and the model that was last learnt from them."""

    def __init__(self, year: Year) -> None:
        self.model = year.ward_model
        self._year = year
        self._stays = list(year.past_stays)
        self._stays_learnt_on = year.as_of
        self._emergencies: dict[Person, EmergencyStay] = {}
        self._closing_units = {unit for (unit, _), row in (year.first.beds or {}).items() if not row.beds}
        """Their stays are cut short, and so teach nothing."""

    def note_emergency(self, number: int, person: Occupant) -> None:
        self._emergencies[number] = EmergencyStay(person.unit, self._year.first.date_of(person.arrives), None)

    def note_discharge(self, name: Person, person: Occupant, last_day: int) -> None:
        """Record the end of an emergency's stay, or of the stay after one of the replay's operations."""
        date_of = self._year.first.date_of
        if person.emergency:
            self._emergencies[name] = self._emergencies[name]._replace(last_day=date_of(last_day))
        elif isinstance(name, str) and person.unit not in self._closing_units:
            days = last_day + 1 - person.surgery
            self._stays.append(PastStay(date_of(person.surgery), person.planned_days, days, person.unit))

    def learn(self, today: int) -> None:
        """Learn the model again. A hospital whose snapshot had no stays to learn from keeps the ones that it has."""
        if today <= self._year.as_of:
            return
        date = self._year.first.date_of(today)
        self.model = replace(self.model, emergencies=learn_emergencies(self._emergencies.values(), date))
        if self._year.past_stays and today >= self._stays_learnt_on + LEARN_STAYS_DAYS:
            self.model = replace(self.model, stays=learn_stays(self._stays, date, self.model.day_units))
            self._stays_learnt_on = today
