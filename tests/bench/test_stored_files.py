"""A plan, a rig and its calibration, as the first release wrote and ran them."""

from pathlib import Path

import pytest

from support.commands import json_lines, run

STORED = Path(__file__).with_name("format_1")


def test_a_stored_plan_passes_on_a_stored_rig_with_the_same_readings():
    result = run("bench", STORED / "plan.toml", "--bank", STORED / "bank.toml", "--rig", STORED / "rig.toml", "--json")
    assert result.exit_code == 0, result.output
    values = {test["name"]: test["checks"][0]["value"] for test in json_lines(result.stdout)}
    assert len(values) == 9
    assert values["Stress trip: the count in A"] == 9
    assert values["59: pickup"] == 1.1055
    assert values["59: time at 1.2 times its pickup"] == pytest.approx(0.15, abs=0.004)
