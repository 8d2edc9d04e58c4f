import json
import math

import numpy as np
import pytest

from caprelay.bank.branch import Damage
from caprelay.bank.circuit import POSITIVE_SEQUENCE
from support.banks import document
from support.injection import Injector

BUS_PU = 1.02 * POSITIVE_SEQUENCE + 0.03 * POSITIVE_SEQUENCE.conj() + 0.01j


def test_sequence_values_frequency_and_power():
    rig = Injector(document("va vb vc ia ib ic", grounding="solid"), hz=59.3)
    base_v, ohm = rig.circuit.base_v, 1 / (2 * math.pi * 59.3 * rig.circuit.healthy_farads[0])
    rig.inject(0.5, rig.failed({}, base_v * BUS_PU))
    metering = rig.status()["metering"]
    assert metering["frequency_hz"] == pytest.approx(59.3, abs=1e-3)
    for order, size_pu in ((1, 1.02), (2, 0.03), (0, 0.01)):
        volts, amps = (metering["sequence"][f"{letter}{order}"] for letter in "vi")
        assert (volts["magnitude"], amps["magnitude"] * ohm) == pytest.approx([size_pu * base_v] * 2, rel=1e-3)
        assert (amps["angle_deg"] - volts["angle_deg"]) % 360 == pytest.approx(90, abs=0.1)
    assert metering["mvar"]["total"] == pytest.approx((abs(base_v * BUS_PU) ** 2).sum() / ohm / 1e6, rel=1e-4)


@pytest.mark.parametrize(("roles", "nameplate"), [
    ("va vb vc ia ib ic", {"grounding": "solid", "reactor_mh": 40, "reactor_parallel_ohm": 900}),
    ("va vb vc vn ia ib ic", {"grounding": "capacitor"}),
    ("va vb vc ia ib ic", {"grounding": "ungrounded"}),
    ("va vb vc vta vtb vtc", {"grounding": "solid", "tap_uf": 900}),
])
def test_each_phase_shows_its_own_capacitance(roles, nameplate):
    rig = Injector(document(roles, **nameplate), hz=60.4)
    damage = {rig.circuit.locations[1]: Damage(units=1)}
    rig.inject(0.5, rig.failed(damage, rig.circuit.base_v * BUS_PU))
    expected_uf = 1 / (1 / (rig.circuit.farads(damage)[:3] * 1e6) + 1 / nameplate.get("tap_uf", math.inf))
    assert list(rig.status()["metering"]["capacitance_uf"].values()) == pytest.approx(expected_uf, rel=1e-4)


def test_harmonics_to_the_25th():
    rig = Injector(document("va vb vc"), hz=59.8)
    rig.inject(1.0, harmonics=[("vb", 2, 400), ("vb", 5, 3000j), ("vb", 25, 800)])
    spectrum = rig.status()["metering"]["harmonics"]["vb"]
    expected = np.zeros(25)
    expected[[0, 1, 4, 24]] = rig.circuit.base_v, 400, 3000, 800
    assert spectrum["rms"] == pytest.approx(expected, abs=1e-4 * rig.circuit.base_v)
    assert spectrum["thd_percent"] == pytest.approx(3.93, abs=0.05)


def test_what_cannot_be_measured_is_null_not_a_number():
    rig = Injector(document("va vb vc ia ib ic vn"), rate_hz=960)
    for options in ({"seconds": 0.002}, {"seconds": 0.2, "phasors": dict.fromkeys(rig.roles, 0)},
                    {"seconds": 0.2, "lost": rig.roles}):
        rig.inject(**options)
        metering = json.loads(json.dumps(rig.status(), allow_nan=False))["metering"]
        assert (metering["capacitance_uf"], metering["frequency_hz"]) == (None, None)
