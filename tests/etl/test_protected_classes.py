"""Which classes, and which cases, are protected."""

import pytest

from tests.support.snapshots import cases_table, validate_folder
from theatreplan.etl.derive import build_problem
from theatreplan.etl.settings import Settings


def list_protected(**classes):
    return Settings(priorities={name: {"weight": 1} | keys for name, keys in classes.items()}).protected_classes


def test_a_limit_of_31_days_or_less_is_protected_by_default():
    assert list_protected(cancer={"days": 31}, soon={"days": 32}, routine={"days": 126}) == ["cancer"]


def test_no_class_is_protected_by_default_if_every_limit_is_short():
    assert list_protected(A={"days": 7}, B={"days": 31}) == []


def test_the_setting_overrules_the_default_both_ways():
    assert list_protected(A={"days": 7, "protected": False}, B={"days": 90, "protected": True}) == ["B"]


@pytest.mark.parametrize(("priority", "expected"), [("A", True), ("a", True), ("", False)])
def test_a_case_with_no_class_is_not_protected(snapshot, priority, expected):
    settings = "[priorities]\nA = { days = 30, weight = 1, protected = true }\n"
    table = cases_table(f"1,ENT,60,0,,{priority},2026-12-01,2027-01-12", more=",due_date")
    [case] = build_problem(validate_folder(snapshot(settings, waiting_list=table))).cases
    assert case.protected is expected
