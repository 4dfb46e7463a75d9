"""Forecast each unit's census: the people whom the problem does not book, and the emergencies."""

from collections.abc import Iterable, Mapping
from datetime import date

from theatreplan.optimizer.forecast.stays import find_curve
from theatreplan.optimizer.problem import Beds, Case
from theatreplan.optimizer.wards import DAYS_AFTER, Census, Curve, UnitDay, WardForecast, WardState


def forecast_wards(
    state: WardState, beds: Mapping[UnitDay, Beds] | None, start: date, days: int, cases: Iterable[Case]
) -> WardForecast:
    """Return the forecast for a horizon and its DAYS_AFTER, with a curve for the stay of each of the cases."""
    if not beds:
        return WardForecast()
    planned = {(unit, case.stay_days) for case in cases if case.stay_days for unit in case.wards or (case.bed_unit,)}
    stays: dict[tuple[str, int], Curve] = {}
    for unit, planned_days in sorted(planned):
        curve = find_curve(state.model, unit, planned_days)
        if curve != (1.0,) * planned_days:
            stays[unit, planned_days] = curve[: days + DAYS_AFTER]
    if not state.occupants and not state.model.emergencies:
        return WardForecast({}, stays, state)
    occupied = {unit_day: row.occupied for unit_day, row in beds.items()}
    return WardForecast(_compute_census(state, beds, start, days), stays, state, occupied)


def _compute_census(state: WardState, beds: Mapping[UnitDay, Beds], start: date, days: int) -> dict[UnitDay, Census]:
    import numpy as np  # a hospital without inpatients or emergencies need not wait for it

    from theatreplan.optimizer.forecast import presence

    calendar = presence.Calendar(beds, start, days, presence.get_last_emergency_day(state))
    rows, chances, is_emergency, is_admission, others = presence.compute_presence(state, calendar)
    mean = others + calendar.sum_by_unit(rows, chances)
    variance = calendar.sum_by_unit(rows, chances * (1 - chances))
    emergencies = calendar.sum_by_unit(rows, chances * is_emergency[:, None])
    for unit in state.model.emergencies.keys() & calendar.row_of.keys():
        row, model = calendar.row_of[unit], state.model.emergencies[unit]
        arrivals, stay = presence.compute_emergency_flow(state, calendar, unit)
        coming = arrivals @ stay
        mean[row] += coming
        emergencies[row] += coming
        variance[row] += coming + (model.dispersion - 1) * (arrivals @ stay**2) + (model.level_sd * coming) ** 2

    figures = np.stack([mean, variance, calendar.sum_by_unit(rows, is_admission), emergencies], axis=-1)
    return {
        (unit, day): Census(*census)
        for unit, by_day in zip(calendar.units, figures.round(6).tolist(), strict=True)
        for day, census in enumerate(by_day, calendar.first_day)
    }
