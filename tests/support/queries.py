"""Read a small hospital through its own queries. A test replaces only those that it is about."""

from datetime import date

from theatreplan.etl.files.folder import read_folder
from theatreplan.etl.postgres.extraction import extract

TODAY = date(2027, 1, 4)
CASE = {
    "case_id": "'a'",
    "specialty": "'ENT'",
    "expected_minutes": "60",
    "stay_days": "1",
    "bed_unit": "'ward'",
    "priority": "'A'",
    "earliest_date": "DATE '2026-12-20'",
}
SESSION = {"session_id": "'s'", "date": "DATE '2027-01-11'", "minutes": "240", "specialty": "'ENT'"}
BEDS = "SELECT 'ward' AS bed_unit, :horizon_start + n AS date, 3 AS beds, 0 AS occupied FROM generate_series(0, 6) n"


def select(columns, **changes):
    return "SELECT " + ", ".join(f"{value} AS {name}" for name, value in (columns | changes).items())


def select_cases(column, *values):
    """Return a waiting list with a case for each value of this column. The ids are 0, 1 and so on."""
    return " UNION ALL ".join(select(CASE, case_id=number, **{column: value}) for number, value in enumerate(values))


def run(database, statement):
    """Run SQL, and return its first value if it has one."""
    with database.transaction() as connection:
        result = connection.exec_driver_sql(statement)
        return result.scalar() if result.returns_rows else None


def make_extractor(source, snapshot):
    """Return a function that writes queries and settings, and extracts. A query of None is left out."""

    def extract_with(service="", more="", zone="Europe/Rome", **queries):
        folder = snapshot(f'[service]\nqueries = "."\ntime_zone = "{zone}"\n{service}\n{more}')
        for name, query in (
            {"waiting_list": select(CASE), "sessions": select(SESSION), "beds": BEDS} | queries
        ).items():
            if query is not None:
                (folder / (name if "." in name else f"{name}.sql")).write_text(query, "utf-8")
        return extract(source, read_folder(folder).settings, TODAY)

    return extract_with
