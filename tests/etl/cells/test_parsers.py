"""The spellings of one date, time or duration all give the same value."""

from datetime import date, datetime, timedelta

import pytest

from theatreplan.etl.cells.dates import parse_date
from theatreplan.etl.cells.numbers import AmbiguousError, parse_number
from theatreplan.etl.cells.times import parse_time
from theatreplan.etl.tables import WAITING_LIST as CASES


@pytest.mark.parametrize(
    "text",
    [
        *("2027/1/5", "20270105", "5.1.2027", "05/01/27", "46392", "46392.5"),
        *("5 Jan 2027", "05-JAN-27", "January 5th, 2027", "Tue 5 January 2027"),
        *("2027-01-05T23:30:00+01:00", "05/01/2027 8:00 PM", "05JAN2027:00:00:00", str(datetime(2027, 1, 5))),
    ],
)
def test_dates(text):
    assert parse_date(text, "dmy") == date(2027, 1, 5)


@pytest.mark.parametrize("text", ["20:30", "20.30", "2030", "8:30 PM", "20:30:00", "0.8541667", "1899-12-31 20:30:00"])
def test_times(text):
    assert timedelta(minutes=parse_time(text)) == timedelta(hours=20, minutes=30)


@pytest.mark.parametrize("text", ["90", "90.0", "90,0", "9e1", "90.000", "1:30", "01:30:00", "1h30", "1.5 h", "90 min"])
def test_durations(text):
    assert parse_number(text, CASES["expected_minutes"], None) == 90


def test_a_number_that_reads_two_ways_is_not_guessed():
    with pytest.raises(AmbiguousError):
        parse_number("1.200", CASES["expected_minutes"], None)
    assert parse_number("1.200", CASES["expected_minutes"], ",") == 1200
