"""Records and captures are opened alike."""

import json

import numpy as np
import pytest

from caprelay.records.source import read_all
from caprelay.relay.sources import open_any, open_for_relay
from support.banks import bank
from support.commands import run
from support.comtrade_forms import data, header, save
from support.station_bus import CONTROL_BLOCK, stream, write_pcap

STEADY = [2000, 0, 0, 0, 500, 0, 0, 0]  # milliamperes and tens of millivolts


def test_inspect_shows_a_capture_in_amperes_and_volts(tmp_path):
    path = write_pcap(tmp_path / "bus.pcap", stream(range(80), values=STEADY))
    summary = json.loads(run("inspect", path, "--json").stdout)
    assert (summary["format"], summary["samples"], summary["rate_hz"]) == ("9-2LE", 80, 4000)
    levels = {channel["id"]: (channel["rms"], channel["unit"]) for channel in summary["analog"]}
    assert (levels["IA"], levels["VA"]) == ((2, "A"), (5, "V"))


def test_a_capture_too_fast_for_the_core_is_filtered_down(tmp_path):
    path = write_pcap(tmp_path / "bus.pcap", stream(range(14_000, 14_801), rate_hz=14_400, values=STEADY))
    source = open_any(path, line_hz=50, ids=["VA"])
    assert (source.layout.rate_hz, source.layout.n_samples) == (7200, 401)
    np.testing.assert_allclose(read_all(source).analog, np.full((401, 1), 5.0))


@pytest.mark.parametrize(("saved", "kept"), [("52a", ("52a",)), ("other", ())])
def test_a_record_stands_in_for_the_goose_inputs_that_it_has(tmp_path, caplog, saved, kept):
    settings = bank(tables={"goose": {"inputs": [{"id": "52A", "control_block": CONTROL_BLOCK, "entry": 1}]}})
    text = header([(3840, 9)], channels=[f"V{phase},,,V,1,0" for phase in "ABCN"], status=[saved])
    assert open_for_relay(settings, save(tmp_path, text, data(np.ones((9, 4)), 0))).layout.status == kept
    assert ("GOOSE input 52A" in caplog.text) == (not kept)
