"""The monthly mail at its longest, on a phone."""

from datetime import date

from tests.analytics.weights.test_sweep import SETS, build_easy_year, build_trade_off_pool, make_runner
from tests.support.browser import Browser
from tests.support.problems import EQUAL
from theatreplan.analytics.weights.acceptance import Analysis
from theatreplan.analytics.weights.recommendation import shortlist_candidates
from theatreplan.analytics.weights.replay_check import check_in_replays
from theatreplan.etl.store.measures import Measures
from theatreplan.outputs.advice.report import MailedAdvice
from theatreplan.outputs.monthly.report import MonthlyReport
from theatreplan.outputs.weights.report import AcceptanceReport

WIDTH, HEIGHT = 375, 667
ADVICE = {
    "changes": ["six of them"],
    "summary": [
        "Change 6 sessions, with more for Orthopaedics and Urology and fewer for Gynaecology and Plastic: "
        "about 1,200 more patients in 26 weeks are treated on time."
    ],
    "additions": [{"clear": True, "title": "One more bed", "patients": 40}],
    "span": "in 26 weeks",
}


def build_month(number):
    """Return a month of a large hospital, with every kind of cancellation and of gap in its log."""
    counts = {"treated": 5200, "treated_on_time": 4321}
    return Measures(**dict.fromkeys(Measures._fields, 104))._replace(
        month=date(2027, number, 1),
        first_day=date(2027, 9, 16),
        classes={"Cancer": counts, "Urgent": counts, "Routine": counts},
        waiting=18_820,
        capped_utilisation=0.8,
        **counts,
    )


def build_report():
    pools = [build_trade_off_pool()] * 12
    checks = check_in_replays(build_easy_year(), EQUAL, shortlist_candidates(pools, SETS, EQUAL), make_runner)
    return MonthlyReport(
        hospital="The Royal Hospital for Sick Children",
        today=date(2027, 12, 15),
        months=[build_month(number) for number in range(9, 13)],
        protected_classes=["Cancer", "Urgent"],
        stranded=12,
        weights=AcceptanceReport(Analysis.of(pools, SETS), dict(enumerate(pools)), EQUAL, replay_checks=checks),
        advice=MailedAdvice("test", ADVICE, "a page"),
        missing=["The analysis leaves out 2 waiting lists, and says why."],
    )


def test_the_longest_mail_has_three_decisions_and_fits_two_screens():
    report = build_report()
    assert [decision.question.split()[0] for decision in report.decisions] == ["Make", "Approve", "Change"]
    with Browser.open_or_skip() as browser:
        page = browser.chromium.new_page(viewport={"width": WIDTH, "height": HEIGHT})
        page.set_content(report.render_mail("html"))
        assert page.evaluate("document.documentElement.scrollWidth") == WIDTH
        assert page.evaluate("document.documentElement.scrollHeight") <= 2 * HEIGHT
