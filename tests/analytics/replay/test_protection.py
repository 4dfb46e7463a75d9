"""The tests that keep a recommendation from trading away protected patients, or cancelling more."""

import pytest

from tests.support.problems import case, session, year
from tests.support.years import replay_result
from theatreplan.analytics.replay.protection import cancels_more, harms_protected
from theatreplan.analytics.replay.trial import Trial


@pytest.mark.parametrize(
    ("late", "days", "refused"), [(12, 114, False), (13, 100, True), (10, 115, True), (13, 20, True), (2, 115, True)]
)
def test_only_one_in_400_may_be_a_week_late_however_much_others_gain(late, days, refused):
    before = replay_result(200, protected_late=10, protected_days=100)
    assert harms_protected([(before, replay_result(20, protected_late=late, protected_days=days))] * 3) is refused


def test_a_worse_year_and_a_better_year_are_added_up():
    usual, worse, better = (replay_result(50, protected_late=late) for late in (10, 15, 5))
    assert harms_protected([(usual, worse)])
    assert not harms_protected([(usual, worse), (usual, better)])


@pytest.mark.parametrize("protected", [True, False])
def test_a_longer_wait_for_someone_overdue_at_the_start_counts_if_they_are_protected(protected):
    overdue = [case("overdue", due_day=-20, protected=protected)]
    before, after = (Trial(year(overdue, [session("s", day)]), "urgent-first").run() for day in (1, 4))
    assert [result.everyone.figures["days_overdue"] for result in (before, after)] == [1, 4]
    assert harms_protected([(before, after)]) is protected


@pytest.mark.parametrize(
    ("cancelled", "treated", "years", "refused"),
    [(40, 1000, 1, False), (40, 1000, 6, True), (80, 1000, 1, True), (60, 2000, 6, False), (31, 1000, 900, False)],
)
def test_a_higher_share_of_cancellations_is_refused_once_it_is_clear(cancelled, treated, years, refused):
    before, after = replay_result(200, cancelled=30), replay_result(20, cancelled=cancelled, treated=treated)
    assert cancels_more([(before, after)] * years) is refused
