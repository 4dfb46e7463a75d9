"""The measures, from a March in which a little of everything goes wrong. Day 0 is 1 March."""

import re

import pytest

from tests.support.days import day


def read_measures(days, view="theatre_measures", month=0):
    query = f"SELECT to_jsonb(m) FROM theatreplan.{view} m WHERE month = :month AND treated + cancelled > 0"
    [(row,)] = days.sql(query, month=day(month))
    return row


def read_rows(mail):
    """Return the cells of the mail's table of measures, by the title of their row."""
    rows = re.findall(r'<th align="left".*?>(.*?)</th>(.*?)</tr>', mail.get_body(("html",)).get_content(), re.DOTALL)
    return {title: re.findall(r"<td.*?>(.*?)</td>", cells) for title, cells in rows}


def log(days, case_id, date, outcome="done", **cells):
    days.insert("theatre_log", case_id=case_id, date=date, outcome=outcome, **cells)
    if outcome != "cancelled_by_hospital":
        days.remove_cases(case_id)


@pytest.fixture
def march(days):
    """Book nine patients, of whom four are treated and five are cancelled. One of those is treated ten days later."""
    days.add_sessions(120, mon=0, tue=1, wed=2, thu=3)
    days.add_sessions(60, fri=11)
    places = {"a": "mon", "b": "mon", "c": "tue", "bed": "tue", "d": "wed", "time": "wed", "ill": "thu", "dna": "thu"}
    for case_id, session in (places | {"ahead": "fri"}).items():
        priority, ready = {"a": ("A", -20), "b": ("A", -40)}.get(case_id, ("B", -50))
        days.add_cases(case_id, pinned_session=session, priority=priority, earliest_date=ready)
    days.run(-7)
    days.sql("UPDATE hospital.waiting_list SET pinned_session = NULL")
    log(days, "ahead", 11, "cancelled_by_patient")
    days.run_nightly(-2)

    log(days, "a", 0, in_time="08:30", out_time="09:20")
    log(days, "b", 0, in_time="09:30", out_time="10:40")
    log(days, "c", 1, in_time="08:05", out_time="09:05")
    log(days, "bed", 1, "cancelled_by_hospital", cancellation_cause="Ward full")
    log(days, "d", 2, in_time="08:00", out_time="09:55")
    log(days, "time", 2, "cancelled_by_hospital")
    log(days, "ill", 3, "cancelled_by_hospital", cancellation_cause="Patient unfit")
    log(days, "dna", 3, "cancelled_by_patient")
    days.update("waiting_list", "time", unavailable_from=4, unavailable_to=20)
    days.update("waiting_list", "ill", unavailable_from=4, unavailable_to=20)
    days.run_nightly(4)
    days.sql("UPDATE hospital.theatre_log SET cancellation_cause = 'list overran' WHERE case_id = 'time'")
    log(days, "bed", 11, actual_minutes=45)
    days.run_nightly(12)
    days.add_sessions(30, april=35)
    days.add_cases("short", expected_minutes=30)
    days.run(31, "--accept-shrink", start=28)
    return days


def test_the_views_and_the_mail_agree_with_the_ledger_and_the_views_outlive_the_purge(march, cli, mail_server):
    causes = "SELECT case_id, cause, on_the_day, rebooking_standard FROM theatreplan.cancellations ORDER BY 1"
    assert march.sql(causes) == [
        ("ahead", "patient", False, None),
        ("bed", "no_bed", True, "met"),
        ("dna", "patient", True, None),
        ("ill", "clinical", True, None),
        ("time", "no_time", True, "missed"),
    ]
    expected = {
        "specialty": "ENT",
        "treated": 5,
        "treated_on_time": 3,
        "classes": {"A": {"treated": 2, "treated_on_time": 1}, "B": {"treated": 3, "treated_on_time": 2}},
        "wait_median_days": 51,
        "wait_p90_days": pytest.approx(57.4),
        "cancelled": 5,
        "cancelled_by_hospital": 3,
        "cancelled_on_the_day": 4,
        "cancelled_unknown": 0,
        "rebooking_met": 1,
        "rebooking_missed": 1,
        "sessions": 5,
        "sessions_timed": 3,
        "capped_utilisation": pytest.approx((50 + 30 + 60 + 115) / 360),
        "uncapped_utilisation": pytest.approx((50 + 70 + 60 + 115 + 45) / 420),
        "late_starts": 1,
        "late_start_minutes": 30,
        "early_finishes": 1,
        "early_finish_minutes": 55,
        "overruns": 1,
        "overrun_minutes": 40,
    }
    specialty, hospital = read_measures(march), read_measures(march, "hospital_measures")
    assert {name: specialty[name] for name in expected} == expected
    whole = {"specialty": "", "waiting": 13, "overdue": 1, "counted_on": str(day(-7)), "first_day": str(day(0))}
    assert hospital == specialty | whole

    march.configure('[service]\nadvice = false\nhospital_name = "St <b>Mary"\n')
    assert cli("report", "--jobs", 1).status == 0
    [(done, on_time, cancelled)] = march.sql("""
        SELECT count(*) FILTER (WHERE status = 'done'), count(*) FILTER (WHERE status = 'done' AND date <= due_date),
               count(*) FILTER (WHERE status = 'cancelled')
        FROM theatreplan.bookings
    """)
    mail = mail_server.messages[-1]
    totals = f"March 2027: {done} treated, {on_time / done:.0%} on time, {cancelled} cancelled"
    assert mail["Subject"].strip() == f"Theatre report, {totals}; 1 to decide"
    assert read_rows(mail) == {
        "Treated": [str(done)],
        "Treated on time": [f"{on_time / done:.0%}"],
        "Class A on time": ["50%"],
        "Median wait, days": ["51"],
        "9 in 10 within, days": ["57"],
        "Waiting list": ["13"],
        "Overdue on the list": ["1"],
        "Cancelled": [str(cancelled)],
        "Cancelled on the day": ["4"],
        "28-day breaches": ["1"],
        "Capped utilisation": ["71%"],
    }
    for part in ("plain", "html"):
        body = mail.get_body((part,)).get_content()
        assert "1 for lack of a bed, 1 for lack of time, 1 for clinical reasons, 1 by the patient." in body
        assert "Of 3 timed sessions, 1 started late, 1 finished early and 1 ran over." in body
        assert body.index(totals) < body.index("Make room for 1 cancelled patient?") < body.index("target met in")
    assert "St &lt;b&gt;Mary, 1 April 2027" in body
    attached = [part.get_filename() for part in mail.iter_attachments()]
    assert attached == ["measures.html", "analysis.html", "acceptance.xlsx"]

    march.configure("[service]\nretention_days = 1\n")
    march.run_nightly(32)
    march.run_nightly(33)
    assert march.sql("SELECT * FROM theatreplan.cancellations") == []
    assert read_measures(march) == specialty


def test_a_replan_records_what_a_cancelled_booking_lacked(days):
    days.add_sessions(mon=7, tue=8)
    days.add_cases("stay", stay_days=2, pinned_session="mon")
    days.add_cases("day", pinned_session="tue")
    days.run(-7)
    days.sql("UPDATE hospital.waiting_list SET pinned_session = NULL")
    days.update("waiting_list", "day", unavailable_from=7, unavailable_to=7)
    days.set_beds("ward", 0, first=0)
    days.remove_sessions("tue")
    days.run_nightly(-6)
    causes = days.sql("SELECT case_id, cause, on_the_day FROM theatreplan.cancellations ORDER BY 1")
    assert causes == [("day", "no_time", False), ("stay", "no_bed", False)]


def test_without_a_log_the_measures_that_need_one_are_null_and_the_mail_says_so(days, cli, mail_server):
    days.add_sessions(mon=0, tue=1)
    days.add_cases("gone", "stays")
    days.run(-7)
    days.remove_cases("gone")
    days.run_nightly(3)
    row = read_measures(days)
    assert (row["treated"], row["cancelled_unknown"], row["outcomes_inferred"], row["rebooking_open"]) == (1, 1, 2, 1)
    assert [row[name] for name in ("capped_utilisation", "late_starts", "overruns")] == [None] * 3

    days.configure("[service]\nanalytics_minutes = 1e-9\n")
    assert cli("report").status == 0
    mail = mail_server.messages[-1]
    assert "March 2027 so far: 1 treated" in mail["Subject"]
    assert "Capped utilisation" not in read_rows(mail)
    text = mail.get_body(("plain",)).get_content()
    for gap in ("No theatre log confirms 2 outcomes", "1 with no cause", "overruns are not known"):
        assert gap in text
