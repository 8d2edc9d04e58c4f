"""The boards' one description passes the rules check, and the files under hw/ are what it gives."""

import json
import re
import subprocess
import sys

import pytest
from caprelay.hw.design.routing import route

from caprelay.drivers.profile import hardware_folder

# SKiDL leaves log files in the current folder, and keeps its state in globals.
SCRIPT = """
import json
from caprelay.hw.design import files, front_end, parts
written = {str(path): text for path, text in files.all_files().items()}
spoilt = front_end.front_end()
spoilt.sheets[0].put(parts.OSCILLATOR, 0, 0, "+3V3 +3V3 GND READY")
print(json.dumps([written, files.count_rule_breaks(spoilt)]))
"""


@pytest.fixture(scope="module")
def generated(tmp_path_factory):
    result = subprocess.run([sys.executable, "-c", SCRIPT], cwd=tmp_path_factory.mktemp("design"),
                            capture_output=True, text=True, check=False)
    assert result.returncode == 0, result.stderr
    return json.loads(result.stdout)


def connections(netlist):
    nets = re.findall(r'^.*\(net \(code \S+ \(name "([^"]*)"\)(.*)', netlist, re.MULTILINE)
    return {name: set(re.findall(r'\(ref "(\w+)"\) \(pin "(\d+)"\)', nodes)) for name, nodes in nets}


def test_the_files_are_those_of_the_description(generated):
    for name, text in generated[0].items():
        read = connections if name.endswith(".net") else str  # the rest of a netlist varies with SKiDL's version
        assert read((hardware_folder() / name).read_text(encoding="utf-8")) == read(text), f"{name}: run make hardware"


def test_the_rules_check_finds_two_outputs_on_one_net(generated):
    assert generated[1] > 0


def test_the_header_s_pins_are_those_of_the_wiring_table():
    nets = connections((hardware_folder() / "front_end/netlist.net").read_text(encoding="utf-8"))
    page = (hardware_folder() / "README.md").read_text(encoding="utf-8")
    table = re.findall(r"^\| `?(\w+)`? \| GPIO\d+ \((\d+)\)", page, re.MULTILINE)
    assert len(table) > 15
    for name, pin in table:
        assert name == "PWM" or ("J2301", pin) in nets[name.upper()]


def test_a_wire_goes_round_another_net_s_pin_or_is_refused():
    assert route({"a": [(0, 0), (4, 2)]}, [], [(4, 0)])["a"] == [((4, 2), (0, 2)), ((0, 2), (0, 0))]
    with pytest.raises(ValueError, match="cannot reach"):
        route({"a": [(0, 0), (4, 0)]}, [], [(2, 0)])
