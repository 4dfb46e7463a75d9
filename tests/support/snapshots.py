"""Build a small snapshot folder. A test replaces only the parts that it is about."""

import csv
from datetime import date, timedelta

from theatreplan.etl.files.folder import read_folder
from theatreplan.etl.validation.snapshot_validator import validate

WAITING_LIST = """\
case_id,specialty,procedure,expected_minutes,stay_days,bed_unit,priority,earliest_date
007,ENT,Tonsillectomy,90,1,ward,A,2026-12-17
7,ENT,Myringoplasty,62.5,2,ward,B,2026-11-02
8,Urology,Cystoscopy,30,0,,C,2026-12-05
"""
SESSIONS = """\
session_id,date,room,start_time,minutes,specialty
mon,2027-01-11,OR1,08:00,240,ENT
thu,2027-01-14,OR1,08:00,240,Urology
"""
SETTINGS = "[horizon]\nstart = 2027-01-11\ndays = 7\n"
CASE_HEADER = "case_id,specialty,expected_minutes,stay_days,bed_unit,priority,earliest_date"


def beds_table(beds=(3,) * 7, occupied=(0,) * 10):
    """Return a beds table for one ward, with a row for each day from the horizon's start."""
    days = (date(2027, 1, 11) + timedelta(days=day) for day in range(len(beds)))
    rows = (f"ward,{day},{count},{taken}\n" for day, count, taken in zip(days, beds, occupied, strict=False))
    return "bed_unit,date,beds,occupied\n" + "".join(rows)


def cases_table(*rows, more=""):
    """Return a waiting list of these rows. `more` is added to the header, and starts with a comma."""
    return "\n".join([CASE_HEADER + more, *rows]) + "\n"


def log_table(*kinds, each=90):
    """Return a theatre log in which each kind of operation is done once a day, for `each` days.

    A kind is a pair: the text `specialty,procedure,planned minutes,stay`, and the mean actual minutes.
    """
    rows = (
        f"{date(2026, 9, 1) + timedelta(days=day)},{kind},{minutes + (-4, 0, 4)[day % 3]}\n"
        for day in range(each)
        for kind, minutes in kinds
    )
    return "date,specialty,procedure,expected_minutes,actual_stay_days,actual_minutes\n" + "".join(rows)


def emergencies_table(*days_ago, stay_days=4):
    """Return an admission on each of these days before the snapshot, with its real discharge."""
    admissions = (date(2027, 1, 4) - timedelta(ago) for ago in days_ago)
    rows = (f"Ward,{day},{day + timedelta(stay_days - 1)}\n" for day in admissions)
    return "bed_unit,admitted_on,discharged_on\n" + "".join(rows)


def write_snapshot(folder, settings="", **tables):
    """Write a snapshot, and return its folder.

    A table is text or bytes, and None leaves it out. `settings` is added to hospital.toml.
    """
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "hospital.toml").write_text(SETTINGS + settings, "utf-8")
    for name, content in ({"waiting_list": WAITING_LIST, "sessions": SESSIONS, "beds": beds_table()} | tables).items():
        if content is not None:
            (folder / f"{name}.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return folder


def validate_folder(folder, **options):
    return validate(read_folder(folder), **options)


def read_csv(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))
