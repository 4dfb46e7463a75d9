"""Every table and column, declared once. The reader, the expectations and the data dictionary come from here."""

from dataclasses import dataclass, replace
from datetime import date
from enum import StrEnum
from typing import Any


class ColumnType(StrEnum):
    """What a column's cells hold. The data dictionary shows the value."""

    ID = "id"
    """Kept exactly."""
    TEXT = "text"
    LABEL = "label"
    """A name that is matched whatever its letter case and spacing."""
    MINUTES = "minutes"
    COUNT = "whole number"
    SHARE = "share"
    DATE = "date"
    TIME = "time"
    MOMENT = "time or timestamp"
    FLAG = "yes or no"
    WEEKDAYS = "days of the week"
    WEEKS = "weeks"


class Unit(StrEnum):
    """A unit of time in which an export may give a duration."""

    MINUTES = "minutes"
    HOURS = "hours"
    HHMM = "hhmm"
    SECONDS = "seconds"
    DAYS = "days"
    NIGHTS = "nights"
    WEEKS = "weeks"


@dataclass(frozen=True)
class Column:
    """One column. `meaning` and `fallback` are its text in the data dictionary."""

    name: str
    kind: ColumnType
    meaning: str
    fallback: str = ""
    """What applies when the cell is empty or the column absent. A column without one is required."""
    between: tuple[Any, Any] | None = None
    """The lowest and the highest value that are allowed."""
    synonyms: str = ""
    """Other headers, separated by commas. Letter case, spacing and punctuation never matter."""
    instead_of: str = ""
    """The main column that this one can replace. Where the main column is filled, this one is ignored."""

    @property
    def units(self) -> tuple[Unit, ...]:
        """The units in which an export may give this column. The first is the one that we use."""
        if self.kind is ColumnType.MINUTES:
            return Unit.MINUTES, Unit.HOURS, Unit.HHMM, Unit.SECONDS, Unit.DAYS
        if self.name.endswith("_days"):
            return Unit.DAYS, Unit.NIGHTS
        return (Unit.DAYS, Unit.WEEKS) if self.name == "days_waited" else ()


@dataclass(frozen=True)
class Table:
    """One table. `table[name]` gives a column."""

    name: str
    key: tuple[str, ...]
    """The columns that identify a row."""
    columns: tuple[Column, ...]
    lenient: bool = False
    """Whether the run goes on without a bad row."""
    for_replay: tuple[Column, ...] = ()
    """Further columns, which say what will really happen. They are read, but no validated row has them."""

    def __getitem__(self, name: str) -> Column:
        return next(column for column in self.all_columns if column.name == name)

    @property
    def all_columns(self) -> tuple[Column, ...]:
        return *self.columns, *self.for_replay

    @property
    def names(self) -> list[str]:
        return [column.name for column in self.columns]

    @property
    def required(self) -> list[str]:
        """The names of the columns that must be filled in every row."""
        return [column.name for column in self.columns if not column.fallback]


_DATE_RANGE = (date(1980, 1, 1), date(2199, 12, 31))
_OPEN_DATE_RANGE = (_DATE_RANGE[0], date.max)
_MINUTES_RANGE = (1, 1440)
_FROM_PROCEDURE = "from the procedures table"
_FROM_PROCEDURE_OR_LOG = f"{_FROM_PROCEDURE}, or else the theatre log"

_CASE_ID = Column(
    "case_id", ColumnType.ID, "One operation; a patient may have several", synonyms="case, case no, case number"
)
_SESSION_ID = Column("session_id", ColumnType.ID, "The session", synonyms="session, session no, block id")
_SPECIALTY = Column("specialty", ColumnType.LABEL, "Surgical specialty", synonyms="speciality, surgical specialty")
_UNIT_SYNONYMS = "ward, unit, bed ward"
_SURGEON_SYNONYMS = "consultant, surgeon name"
_PROCEDURE_SYNONYMS = "operation, procedure code, procedure name"

_PATIENT_ID = Column("patient_id", ColumnType.ID, "One person's cases share no day of surgery or stay", "nobody else's")

_CLINICAL_COLUMNS = (
    Column(
        "expected_minutes",
        ColumnType.MINUTES,
        "Surgical time",
        f"{_FROM_PROCEDURE_OR_LOG}; otherwise required",
        _MINUTES_RANGE,
        "expected duration, duration, minutes, estimated minutes, estimated duration, surgical time",
    ),
    Column(
        "minutes_sd",
        ColumnType.MINUTES,
        "Standard deviation of the surgical time",
        f"{_FROM_PROCEDURE_OR_LOG}; otherwise `default_sd_share` of the expected minutes",
        (0, 1440),
        "duration sd, standard deviation",
    ),
    Column(
        "stay_days",
        ColumnType.COUNT,
        "Days in a bed from the day of surgery on: 1 is a day case, 0 needs no bed",
        f"{_FROM_PROCEDURE_OR_LOG}; otherwise required, or 0 without a beds table",
        (0, 365),
        "length of stay, los, stay, expected los",
    ),
    Column(
        "preop_days",
        ColumnType.COUNT,
        "Days in a bed before surgery",
        f"{_FROM_PROCEDURE}; otherwise 0",
        (0, 60),
        "preop",
    ),
    Column(
        "icu_days",
        ColumnType.COUNT,
        "The first so many of `stay_days` are spent in the ICU unit",
        f"{_FROM_PROCEDURE}; otherwise 0",
        (0, 365),
        "icu stay",
    ),
    Column(
        "bed_unit",
        ColumnType.LABEL,
        "A unit of the beds table, or several in order of preference: `Short stay; Surgical`",
        f"{_FROM_PROCEDURE}; required where a bed outside the ICU is needed",
        synonyms=_UNIT_SYNONYMS,
    ),
)

_NEEDS = Column(
    "needs",
    ColumnType.LABEL,
    "Tags that its session must offer, as `robot; children`, or a site",
    f"{_FROM_PROCEDURE}; otherwise none",
)
_LIST_POSITION = Column(
    "list_position",
    ColumnType.LABEL,
    "`first`, `early` or `last` in its session",
    f"{_FROM_PROCEDURE}; otherwise anywhere, and at the start if it needs the ICU",
)

_ACTUAL_COLUMNS = (
    Column(
        "actual_minutes", ColumnType.MINUTES, "For the replay alone: the time it will take", "drawn", _MINUTES_RANGE
    ),
    Column("actual_stay_days", ColumnType.COUNT, "For the replay alone: the stay it will have", "drawn", (0, 365)),
)

WAITING_LIST = Table(
    "waiting_list",
    ("case_id",),
    (
        _CASE_ID,
        _SPECIALTY,
        Column("procedure", ColumnType.TEXT, "Code or name", "none", synonyms=_PROCEDURE_SYNONYMS),
        *_CLINICAL_COLUMNS,
        Column(
            "priority",
            ColumnType.LABEL,
            "A class of `[priorities]`",
            "the lightest class if `due_date` is given; otherwise required",
            synonyms="priority class, urgency, urgency category",
        ),
        Column(
            "earliest_date",
            ColumnType.DATE,
            "The earliest programmable date (EPD)",
            "ready now if `due_date` is given; otherwise required",
            _DATE_RANGE,
            "epd, ready date, earliest, earliest programmable date",
        ),
        Column(
            "due_date",
            ColumnType.DATE,
            "The latest due date (LDD)",
            "`earliest_date` plus the class's days",
            _OPEN_DATE_RANGE,
            "ldd, deadline, due, target date, latest date, latest due date, breach date",
        ),
        Column(
            "surgeon",
            ColumnType.LABEL,
            "Goes only to this surgeon's sessions, or unnamed ones. Several, as `Li; Roy`, are all needed",
            "any",
            None,
            _SURGEON_SYNONYMS,
        ),
        Column(
            "unavailable_from",
            ColumnType.DATE,
            "First day away",
            "available, or away until the last day",
            _DATE_RANGE,
            "away from",
        ),
        Column(
            "unavailable_to",
            ColumnType.DATE,
            "Last day away",
            "available, or away from the first day on",
            _OPEN_DATE_RANGE,
            "away to",
        ),
        Column(
            "pinned_session",
            ColumnType.ID,
            "The session that the hospital has chosen for the case",
            "free",
            synonyms="pinned, promised session",
        ),
        _PATIENT_ID,
        Column(
            "days_waited",
            ColumnType.COUNT,
            "In place of `earliest_date`: the days from it to `[input] as_of`",
            "`earliest_date` is used",
            (0, 10_000),
            "days waiting, waiting days, wait days, days on list, days on waiting list",
            instead_of="earliest_date",
        ),
        Column(
            "short_notice",
            ColumnType.FLAG,
            "The patient will come at `[service] notice_days`",
            "no. Without the column, the nightly run may book anyone",
        ),
        Column(
            "booked_date",
            ColumnType.DATE,
            "The day of surgery that the hospital has already given. It is a pin to any fitting session of that day",
            "free",
            _DATE_RANGE,
        ),
        _NEEDS,
        _LIST_POSITION,
    ),
    lenient=True,
    for_replay=_ACTUAL_COLUMNS,
)

ARRIVALS = Table(
    "arrivals",
    ("case_id",),
    (
        *WAITING_LIST.columns,
        Column(
            "listed_date",
            ColumnType.DATE,
            "The day on which the case becomes known; also its `earliest_date`, if that is empty",
            "`earliest_date`",
            _DATE_RANGE,
            "listed, date listed, listed on, listing date, date added, arrival date",
        ),
    ),
    lenient=True,
    for_replay=_ACTUAL_COLUMNS,
)

SESSIONS = Table(
    "sessions",
    ("session_id",),
    (
        replace(_SESSION_ID, fallback="without the column, it is made from the room, the time and the date"),
        Column(
            "date",
            ColumnType.DATE,
            "The day on which it starts",
            "it repeats on its `weekday`; otherwise required",
            _DATE_RANGE,
            "session date, day",
        ),
        Column(
            "weekday",
            ColumnType.WEEKDAYS,
            "In place of `date`: the days on which it repeats, as `Mon` or `Mon; Wed`",
            "`date` is required",
            synonyms="day of week, day of the week, weekdays, dow, day",
            instead_of="date",
        ),
        Column(
            "weeks",
            ColumnType.WEEKS,
            "The weeks of `[horizon] cycle_weeks` in which it repeats, as `1; 3`",
            "every week",
            synonyms="week, cycle week",
            instead_of="date",
        ),
        Column(
            "valid_from",
            ColumnType.DATE,
            "The first day on which it can repeat",
            "it has begun",
            synonyms="effective from",
            instead_of="date",
        ),
        Column(
            "valid_to",
            ColumnType.DATE,
            "The last day on which it can repeat",
            "it does not end",
            synonyms="valid until, effective to",
            instead_of="date",
        ),
        Column(
            "minutes",
            ColumnType.MINUTES,
            "Its length, with any break",
            "from `start_time` to `end_time`; otherwise required",
            _MINUTES_RANGE,
            "duration, length, session minutes",
        ),
        replace(_SPECIALTY, meaning="Its specialty, or several that share it: `ENT; Dental`"),
        Column("room", ColumnType.LABEL, "Operating room", "none", synonyms="theatre, theater, operating room, or"),
        Column(
            "start_time", ColumnType.TIME, "Local time", "cases get an order, but no times", synonyms="start, starts"
        ),
        Column(
            "surgeon",
            ColumnType.LABEL,
            "Whose session it is. With several, as `Li; Roy`, it takes the cases of any",
            "any surgeon's cases",
            synonyms=_SURGEON_SYNONYMS,
        ),
        Column(
            "end_time",
            ColumnType.TIME,
            "With `start_time`, in place of `minutes`",
            "`minutes` is required",
            synonyms="end, ends, finish, finish time",
            instead_of="minutes",
        ),
        Column("fixed", ColumnType.FLAG, "`advise` leaves this session alone", "no"),
        Column(
            "reserved_minutes",
            ColumnType.MINUTES,
            "Time held for protected patients, until `[service] release_days` before the session",
            "0",
            (0, 1440),
        ),
        Column("site", ColumnType.LABEL, "Where the room is. The session also offers it as a tag", "one site"),
        Column("offers", ColumnType.LABEL, "Tags that cases may need, as `robot; children`", "none"),
        Column("max_cases", ColumnType.COUNT, "The most cases that it takes", "no limit", (0, 1440), "maximum cases"),
        Column(
            "break_start",
            ColumnType.TIME,
            "When its break begins, unless a case runs through it",
            "the middle of the session",
        ),
        Column("break_minutes", ColumnType.MINUTES, "The length of its break", "no break", (0, 1440)),
    ),
)

CLOSURES = Table(
    "closures",
    (),
    (
        Column(
            "date",
            ColumnType.DATE,
            "The day on which sessions do not take place",
            "",
            _DATE_RANGE,
            "day, from, from date",
        ),
        Column("to_date", ColumnType.DATE, "The last such day", "one day", _OPEN_DATE_RANGE, "to, until"),
        Column("site", ColumnType.LABEL, "Only this site's sessions", "every site"),
        replace(SESSIONS["room"], meaning="Only this room's sessions", fallback="every room"),
        replace(
            _SPECIALTY,
            meaning="Only this specialty's sessions. A shared one goes on for the others",
            fallback="every specialty",
        ),
        replace(_SESSION_ID, meaning="Only this session, or this row of the timetable", fallback="every session"),
        Column("reason", ColumnType.TEXT, "For people to read", "none"),
    ),
)

BEDS = Table(
    "beds",
    ("bed_unit", "date"),
    (
        Column("bed_unit", ColumnType.LABEL, "Ward or unit", synonyms=_UNIT_SYNONYMS),
        Column("date", ColumnType.DATE, "The day", "", _DATE_RANGE, "day, census date"),
        Column(
            "beds", ColumnType.COUNT, "Staffed beds; 0 is closed", "", (0, 10_000), "capacity, total beds, staffed beds"
        ),
        Column(
            "occupied",
            ColumnType.COUNT,
            "The census: beds taken by people not on the list",
            "",
            (0, 10_000),
            "census, occupied beds",
        ),
    ),
)

PROCEDURES = Table(
    "procedures",
    ("procedure",),
    (
        Column("procedure", ColumnType.LABEL, "As in the waiting list", synonyms=_PROCEDURE_SYNONYMS),
        *(replace(column, fallback="no default") for column in (*_CLINICAL_COLUMNS, _NEEDS, _LIST_POSITION)),
    ),
)

SURGEONS = Table(
    "surgeons",
    ("surgeon", "date"),
    (
        Column("surgeon", ColumnType.LABEL, "As in the waiting list", synonyms=_SURGEON_SYNONYMS),
        Column("date", ColumnType.DATE, "The day; one that is not listed has no limit", "", _DATE_RANGE, "day"),
        Column(
            "max_minutes",
            ColumnType.MINUTES,
            "The most that the surgeon operates on that day; 0 is leave",
            "",
            (0, 1440),
            "minutes, maximum minutes, available minutes",
        ),
    ),
)

UNAVAILABILITY = Table(
    "unavailability",
    (),
    (
        replace(_CASE_ID, meaning="As in the waiting list. A case may have any number of rows"),
        Column(
            "from_date",
            ColumnType.DATE,
            "First day away",
            "away until the last day",
            _DATE_RANGE,
            "from, unavailable from, away from, start date",
        ),
        Column(
            "to_date",
            ColumnType.DATE,
            "Last day away",
            "away from the first day on",
            _OPEN_DATE_RANGE,
            "to, until, unavailable to, away to, end date",
        ),
        Column("reason", ColumnType.TEXT, "For people to read. No output has it", "none"),
    ),
    lenient=True,
)

THEATRE_LOG = Table(
    "theatre_log",
    (),
    (
        replace(_CASE_ID, fallback="none", synonyms=f"{_CASE_ID.synonyms}, encounter id"),
        Column(
            "date",
            ColumnType.DATE,
            "The day of surgery",
            "",
            _DATE_RANGE,
            "surgery date, operation date, date of surgery",
        ),
        replace(_SPECIALTY, fallback="none", synonyms=f"{_SPECIALTY.synonyms}, service"),
        Column(
            "procedure", ColumnType.LABEL, "As in the waiting list", "none", synonyms=f"{_PROCEDURE_SYNONYMS}, cpt code"
        ),
        Column("surgeon", ColumnType.LABEL, "Who operated", "none", synonyms=_SURGEON_SYNONYMS),
        Column(
            "outcome",
            ColumnType.LABEL,
            "`done`, `cancelled_by_hospital` or `cancelled_by_patient`",
            "`done`",
            synonyms="status, case status",
        ),
        Column(
            "cancellation_cause",
            ColumnType.LABEL,
            "`no_bed`, `no_time`, `clinical`, `patient` or `other`, or words that mean one of them",
            "unknown",
            synonyms="cancellation reason, cancel reason, reason for cancellation",
        ),
        Column(
            "actual_minutes",
            ColumnType.MINUTES,
            "Time in the room",
            "from `in_time` to `out_time`; otherwise unknown",
            _MINUTES_RANGE,
            "actual duration, actual time, room time",
        ),
        Column(
            "in_time",
            ColumnType.MOMENT,
            "When the patient came into the room",
            "unknown",
            synonyms="wheels in, time in, in room, into theatre",
            instead_of="actual_minutes",
        ),
        Column(
            "out_time",
            ColumnType.MOMENT,
            "When the patient left it",
            "unknown",
            synonyms="wheels out, time out, out of room, out of theatre",
            instead_of="actual_minutes",
        ),
        Column(
            "expected_minutes",
            ColumnType.MINUTES,
            "What had been planned",
            "unknown",
            _MINUTES_RANGE,
            "expected duration, estimated minutes, estimated duration, planned minutes, planned duration, booked time",
        ),
        Column(
            "actual_stay_days",
            ColumnType.COUNT,
            "Counted as `stay_days` is",
            "unknown",
            (0, 365),
            "actual stay, actual los, length of stay, los",
        ),
        Column(
            "expected_stay_days",
            ColumnType.COUNT,
            "The stay that had been planned",
            "unknown",
            (0, 365),
            "expected stay, expected los, planned stay, planned los",
        ),
        Column("bed_unit", ColumnType.LABEL, "Where the patient stayed", "unknown", synonyms="ward"),
    ),
    lenient=True,
)

_WARD = Column("bed_unit", ColumnType.LABEL, "Where the patient lies", synonyms=_UNIT_SYNONYMS)
_ADMITTED_ON = Column(
    "admitted_on", ColumnType.DATE, "The first day in the bed", "", _DATE_RANGE, "admitted, admission date, admit date"
)

INPATIENTS = Table(
    "inpatients",
    (),
    (
        _WARD,
        Column(
            "expected_discharge", ColumnType.DATE, "The last day in the bed", "the bed stays taken", _OPEN_DATE_RANGE
        ),
        Column("case_id", ColumnType.ID, "The case for which the patient was admitted", "none"),
        replace(_PATIENT_ID, meaning="As in the waiting list", fallback="none"),
        replace(
            _ADMITTED_ON,
            meaning="The first day in the bed. After `[input] as_of`, it is someone who is already booked",
            fallback="in the bed now",
        ),
        Column("procedure", ColumnType.LABEL, "As in the theatre log", "none"),
    ),
    lenient=True,
)

EMERGENCIES = Table(
    "emergencies",
    (),
    (
        _WARD,
        _ADMITTED_ON,
        Column(
            "discharged_on",
            ColumnType.DATE,
            "The last day in the bed",
            "the patient is still there",
            _OPEN_DATE_RANGE,
            "discharged, discharge date",
        ),
    ),
    lenient=True,
)

SNAPSHOT_TABLES = {
    table.name: table
    for table in (WAITING_LIST, SESSIONS, BEDS, PROCEDURES, SURGEONS, INPATIENTS, EMERGENCIES, CLOSURES, UNAVAILABILITY)
}
"""The tables that every command reads."""
FOLDER_TABLES = SNAPSHOT_TABLES | {table.name: table for table in (ARRIVALS, THEATRE_LOG)}
"""The same, and the tables that are read only when a command asks for them."""
QUERIED = SNAPSHOT_TABLES | {THEATRE_LOG.name: THEATRE_LOG}
"""The tables that the service reads."""

_NEW_FOR_A_CASE = "short_notice booked_date needs list_position"
NEWLY_READ = {
    "waiting_list": _NEW_FOR_A_CASE,
    "arrivals": _NEW_FOR_A_CASE,
    "sessions": "weekday weeks valid_from valid_to site offers max_cases break_start break_minutes reserved_minutes",
    "theatre_log": "expected_stay_days bed_unit cancellation_cause",
    "procedures": "needs list_position",
    "inpatients": "admitted_on procedure",
}
"""The columns that the last release did not read. An export may have one of them, and mean something else."""

ACTUALS = Table("actuals", (), (_CASE_ID, *_ACTUAL_COLUMNS))
"""The replay's view of the waiting list and the arrivals."""

SCHEDULE = Table(
    "schedule",
    ("case_id",),
    (
        _CASE_ID,
        _SESSION_ID,
        Column("start_time", ColumnType.TIME, "The time that the patient was given", "none"),
        Column("case_key", ColumnType.ID, "`id:` and the case id, which Excel leaves alone", "none"),
        Column("session_key", ColumnType.ID, "`id:` and the session id", "none"),
        *(
            Column(name, ColumnType.ID, "What the patient was told, for the list of changes", "taken as unchanged")
            for name in ("date", "admission_date", "room", "bed_unit")
        ),
        Column("position", ColumnType.ID, "Its number in the list, for a session without a start time", "none"),
    ),
)

UNSCHEDULED = Table("unscheduled", ("case_id",), (_CASE_ID,))

ACCEPTANCE = Table(
    "acceptance",
    (),
    (
        Column("c", ColumnType.COUNT, "The weight set's number", "its position", (0, 10**9)),
        *(Column(f"W{goal}", ColumnType.SHARE, "A goal's weight", "", (0, 1)) for goal in range(1, 5)),
        *(Column(f"AR{goal}", ColumnType.SHARE, "A goal's acceptance rate", "", (0, 1)) for goal in range(1, 5)),
    ),
)
