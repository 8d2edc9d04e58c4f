# The walk-through, and tests/cli/test_bench_any_relay.py, play the whole of this plan.
REPLACE = {"overcurrent --html": "overcurrent --only '50P time' --html"}
