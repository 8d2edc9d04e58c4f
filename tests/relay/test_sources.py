"""A record, opened for the relay of a bank file."""

import numpy as np
import pytest

from caprelay.records.source import read_all
from caprelay.relay.sources import open_for_relay
from caprelay.settings.file import parse_settings
from support.banks import document
from support.commands import json_lines, run
from support.other_formats import cev

PEAK_V = 138e3 * (2 / 3) ** 0.5
VOLTS = PEAK_V * np.cos(2 * np.pi * (np.arange(256)[:, None] / 64 - np.arange(3) / 3))


@pytest.mark.parametrize(("bus_pu", "has_true_peaks"), [(1.0, False), (1.2, False), (0.95, True), (1.05, True)])
def test_an_sel_report_gives_primary_volts_whether_or_not_it_has_a_relay_s_scaling(tmp_path, caplog, bus_pu,
                                                                                   has_true_peaks):
    written_kv = bus_pu * VOLTS / 1e3 / (1 if has_true_peaks else 2**0.5)
    (path := tmp_path / "e.cev").write_text(cev(written_kv * 2**0.5, labels=("VA(kV)", "VB(kV)", "VC(kV)")))
    source = open_for_relay(parse_settings(document("va vb vc")), path)
    np.testing.assert_allclose(read_all(source).analog, bus_pu * VOLTS, atol=0.1)
    assert ("holds true peaks" in caplog.text) == has_true_peaks
    assert json_lines(run("inspect", path, "--json").stdout)[0]["analog"][0]["first"] == pytest.approx(written_kv[0, 0])
