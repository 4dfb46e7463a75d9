"""Validate the two tables of people in the wards: the inpatients, and the emergencies.

A bad row is left out with a warning. Only a table with many of them stops the run.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from datetime import date, timedelta

from theatreplan.etl.cells.clean_table import CleanTable
from theatreplan.etl.errors import InputError
from theatreplan.etl.settings import Settings
from theatreplan.etl.snapshot import Record, format_row_count, format_rows
from theatreplan.etl.validation.cases import check_rejection_limit
from theatreplan.etl.validation.rules import list_declared_rules, require_at_most
from theatreplan.etl.validation.table_validator import TableValidator, leave_out_faulty_rows

_SAME_PEOPLE = 0.8
"""If this share of a unit's emergencies have a twin among the inpatients, they seem to be in both tables."""
_HELD_SHARE = 0.6
"""If `occupied` never falls below this share of the emergencies' recent mean, it seems to include them."""
_RECENT_DAYS = 56


def check_inpatients(inpatients: CleanTable, validator: TableValidator, settings: Settings) -> None:
    """Leave out the rows without a unit. A patient with a bad date keeps the bed, and loses only the date."""
    validator.enforce(inpatients, list_declared_rules(inpatients.table))
    for column in ("expected_discharge", "admitted_on"):
        inpatients.clear_faulty_cells(column)
    _leave_out_bad_rows(inpatients, settings)
    _warn_of_stays_that_end_today(inpatients, "expected_discharge", settings.as_of)


def check_emergencies(emergencies: CleanTable, validator: TableValidator, settings: Settings) -> None:
    """Leave out the bad rows."""
    in_order = require_at_most("admitted_on", "discharged_on", "is after discharged_on", "Correct one of the two.")
    validator.enforce(emergencies, [*list_declared_rules(emergencies.table), in_order])
    _leave_out_bad_rows(emergencies, settings)
    _warn_of_stays_that_end_today(emergencies, "discharged_on", settings.as_of)


def forget_the_future(emergencies: CleanTable, settings: Settings) -> None:
    """Leave only what is known on the day of the snapshot: no later admission, and no later discharge."""
    today = str(settings.as_of)
    later = {row for row, record in emergencies.records.items() if (record["admitted_on"] or today) > today}
    emergencies.drop_rows(later)
    for record in emergencies.records.values():
        if (record["discharged_on"] or today) > today:
            record["discharged_on"] = None
    if later:
        messages = emergencies.notes if settings.input.as_of else emergencies.warnings
        messages.append(
            f"admissions after [input] as_of, {today}, are for the replay alone ({format_row_count(len(later))})"
        )


def find_double_counts(
    emergencies: Sequence[Record], inpatients: Sequence[Record], beds: Sequence[Record], settings: Settings
) -> Iterator[str]:
    """Yield a warning for each unit whose emergencies seem to be counted in another table too."""
    for unit in sorted({record["bed_unit"] for record in emergencies}):
        stays, patients, days = (
            [row for row in table if row["bed_unit"] == unit] for table in (emergencies, inpatients, beds)
        )
        if _are_among_inpatients(stays, patients):
            yield (
                f"the emergencies who are now in unit {unit} seem to be among the inpatients too, and so count twice; "
                "leave them out of inpatients or, if those are other people, give their case_id or admitted_on"
            )
        if _are_in_occupied(stays, days, settings):
            yield (
                f"the emergencies of unit {unit} seem to be in beds.occupied too, and so count twice; "
                "they are forecast from this table, so leave them out of occupied"
            )


def _leave_out_bad_rows(cleaned: CleanTable, settings: Settings) -> None:
    total = len(cleaned.records)
    rejected = leave_out_faulty_rows(cleaned)
    if stops := check_rejection_limit(cleaned.raw.source, total, rejected, settings):
        raise InputError([*stops, *cleaned.faults])


def _warn_of_stays_that_end_today(cleaned: CleanTable, column: str, today: date) -> None:
    """Warn if nobody stays beyond today. Some systems end every ongoing stay on the day of the export."""
    ends = Counter(record[column] for record in cleaned.records.values())
    if ends and None not in ends and max(ends) == str(today) and ends[str(today)] > 1:
        rows = [row for row, record in cleaned.records.items() if record[column] == str(today)]
        cleaned.warnings.append(
            f"{column} is today in {format_rows(rows)}, and later in none, so the wards count as empty from tomorrow; "
            "if it is the day of the export for a stay that goes on, leave it empty"
        )


def _are_among_inpatients(stays: Sequence[Record], inpatients: Sequence[Record]) -> bool:
    """Return whether most emergencies who are still in could each be an inpatient who has no case."""
    still_in = Counter(stay["admitted_on"] for stay in stays if not stay["discharged_on"])
    without_case = Counter(row["admitted_on"] for row in inpatients if not row["case_id"] and not row["procedure"])
    twins = (still_in & without_case).total() + without_case[None]
    return twins >= _SAME_PEOPLE * still_in.total() > 0


def _are_in_occupied(stays: Sequence[Record], beds: Sequence[Record], settings: Settings) -> bool:
    """Return whether the census stays as high as the emergencies' mean. One of known patients falls, as they leave."""
    first = min(stay["admitted_on"] for stay in stays)
    days = [day for back in range(_RECENT_DAYS) if (day := str(settings.as_of - timedelta(days=back))) >= first]
    mean = sum(stay["admitted_on"] <= day <= (stay["discharged_on"] or day) for stay in stays for day in days) / len(
        days
    )
    lowest = min((day["occupied"] for day in beds if day["beds"] and day["date"] >= str(settings.start)), default=0)
    return lowest >= _HELD_SHARE * mean > 0
