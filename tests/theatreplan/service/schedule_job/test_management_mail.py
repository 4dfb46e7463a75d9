"""Management gets one mail for each horizon, and hears of a revision only if it is serious."""

import pytest

from tests.support.days import NO_CAUTION


@pytest.fixture
def published(days, monkeypatch):
    """Return a hospital with a protected patient alone in `solo`, two routine ones in `small`, and six in `large`."""
    monkeypatch.setenv("THEATREPLAN_OFFICE_TO", "office@example.org")
    days.configure(NO_CAUTION)
    days.add_sessions(solo=3)
    days.add_sessions(120, small=4)
    days.add_sessions(360, large=8)
    days.add_cases("ZQXCANCER", priority="A", earliest_date=-20, due_date=3)
    days.add_cases(*(f"ZQX{number}" for number in range(8)), due_date=30)
    days.run(-7)
    return days


def take_mail(days):
    """Return the subject and the plain text of management's mail, and of the office's."""
    mails = {"board": [], "office": []}
    for mail in days.mail_server.messages:
        text = mail.get_body(("plain",)).get_content().replace("\r", "")
        assert "ZQX" not in text
        mails[mail["To"].removesuffix("@example.org")].append((mail["Subject"].strip(), text))
    days.mail_server.messages.clear()
    return mails["board"], mails["office"]


def count_bookings(days, status):
    return len(days.sql("SELECT FROM theatreplan.bookings WHERE status = :status", status=status))


def test_an_everyday_revision_goes_to_the_office_alone_and_a_large_one_to_management_too(published):
    [(subject, text)], [_] = take_mail(published)
    assert subject == f"Operating schedule, 1 March to 14 March 2027: {count_bookings(published, 'booked')} operations"
    assert "Booked on time: 9 " in text

    published.remove_sessions("small")
    published.run_nightly(-6)
    management, [(subject, text)] = take_mail(published)
    assert management == []
    assert f"{count_bookings(published, 'cancelled')} patients to phone" in subject
    assert "Bookings dropped:\n2 patients: the session is no longer there.\n" in text

    published.update("sessions", "large", specialty="Hand")
    published.run(-5, "--accept-changes", start=None)
    [(subject, text)], [_] = take_mail(published)
    assert count_bookings(published, "cancelled") == 2 + 6
    assert subject == "Revised operating schedule, 1 March to 14 March 2027: 6 operations cancelled"
    assert "6 patients: the session has changed in specialty.\n" in text
    assert "6 of the 7 bookings" in text


def test_management_hears_if_the_hospital_makes_a_protected_patient_late_but_not_if_patients_leave(published):
    take_mail(published)
    published.remove_cases(*(f"ZQX{number}" for number in range(6)))
    published.run(-6, "--accept-changes", start=None)
    assert take_mail(published)[0] == []

    published.remove_sessions("solo")
    published.run_nightly(-5)
    [(subject, text)], [_] = take_mail(published)
    assert count_bookings(published, "moved") == 1
    assert subject.endswith(": 1 operation moved")
    assert "1 patient: the session is no longer there." in text
    assert "1 protected patient will be late" in text
