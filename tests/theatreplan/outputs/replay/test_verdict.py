from theatreplan.outputs.replay.verdict import give_verdict

CLERK = {"cancelled": 200, "on_time": 0.86, "treated": 5000, "days_late_max": 50, "overtime_minutes": 2000}


def averages(*seeds):
    """Return a policy's figures, which are the clerk's except for those given for each seed."""
    by_seed = [CLERK | figures for figures in seeds]
    return by_seed[0] | {"by_seed": by_seed, "protected": {"by_seed": [CLERK] * len(seeds)}}


def test_the_verdict_names_gains_and_losses_against_the_better_clerk_and_leaves_out_small_ones():
    policies = {
        "patients": averages({"cancelled": 120, "on_time": 0.912, "treated": 5010, "days_late_max": 62}),
        "due-date-first": averages({"on_time": 0.8}),
        "urgent-first": averages({}),
    }
    verdict = give_verdict(policies, "patients")
    assert verdict.clerk == "urgent-first"
    assert verdict.gains == ["80 fewer cancelled on the day", "5.2 more in 100 on time"]
    assert verdict.losses == ["the longest lateness is 12 days more"]
    assert give_verdict(policies, "paper") is None


def test_a_difference_that_could_be_chance_is_no_gain():
    policies = {"patients": averages({"cancelled": 100}, {"cancelled": 210}), "urgent-first": averages({}, {})}
    assert give_verdict(policies, "patients").gains == []
