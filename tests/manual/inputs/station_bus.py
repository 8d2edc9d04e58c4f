import re
from pathlib import Path

from caprelay.settings.file import load_settings
from support.manual_files import append, use_bank
from support.simulate import samples, simulate
from support.station_bus import streams_of, write_pcap

NOT_RUN = {"caprelay run": "it needs a network interface, which tests/cli/test_station_bus.py makes in a namespace"}


def prepare():
    use_bank("double-wye")
    text = re.sub(r'(?m)^breaker = .*\n', "", Path("bank.toml").read_text())
    Path("bank.toml").write_text(re.sub(r'"([VI][ABCN])"', r'"MU1.\1"', text))
    simulation = simulate(load_settings("bank.toml"), seconds=0.6, rate_hz=4800)
    write_pcap(Path("bus.pcapng"), streams_of(simulation.layout, samples(simulation).analog))
    append("bank.toml", '[sampled_values]\ninterface = "eth1"\n[goose]\ninterface = "eth1"')
