from support.kills import run_kills


def test_killing_the_relay_or_the_broker_loses_nothing_and_counts_nothing_twice(tmp_path):
    outcome = run_kills(tmp_path, n_rounds=14, seed=1)
    assert outcome.problems == []
    assert min(outcome.kills["relay"], outcome.kills["broker"]) >= 3
