import json
import re

import pytest

from caprelay.bank import examples
from caprelay.bank.examples import example_path
from support.commands import run

# The four banks of Kasztenny and Samineni's section VI: [bank], [unit], and the printed figures.
WORKED = {
    "I": ('voltage_kv = 230\nconnection = "single-wye"\ngrounding = "solid"\nfusing = "fuseless"\n'
          "series_groups = 8\nstrings = 6\ntap_uf = 1301.7", (17.5, 580, 9, 1), 1.163,
          {"3I2": (0.023732, 0.027167), "21C": (0.023181, 0.026448), "87V": (6.8513e-5, 7.8434e-5)}),
    "II": ('voltage_kv = 138\nconnection = "single-wye"\ngrounding = "ungrounded"\nfusing = "external"\n'
           "series_groups = 4\nparallel_units = 14", (21.6, 50, 8, 5), 1.192,
           {"3I2": (0.018987, 0.0576), "59N": (0.0063291, 0.0192)}),
    "III": ('voltage_kv = 138\nconnection = "double-wye"\ngrounding = "solid"\nfusing = "external"\n'
            "series_groups = 6\nparallel_units = 15\ntap_groups = 1", (13.8, 200, 5, 15), 1.143,
            {**dict.fromkeys(("3I2", "60N", "60P"), (0.005882, 0.0143)), "21C": (0.0059172, 0.014507),
             "87V": (0.0019608, 0.0047667)}),
    # 87V is printed as 0.0030488 and 0.0072816, half of what the paper's own definition gives.
    "IV": ('voltage_kv = 345\nconnection = "h-bridge"\ngrounding = "solid"\nfusing = "fuseless"\n'
           "series_groups = 22\nstrings = 2\nbridge_groups = 11", (9.96, 600, 6, 1), 1.210,
           {**dict.fromkeys(("3I2", "60N", "60P"), (0.012346, 0.03)), "21C": (0.012195, 0.029126),
            "87V": (0.0061728, 0.015)}),
}


@pytest.fixture
def worked(tmp_path):
    def write(table, name="bank", more=""):
        bank, (unit_kv, kvar, rows, width), _, _ = WORKED[table]
        path = tmp_path / "bank.toml"
        path.write_text(f"[bank]\nname = '{name}'\nfrequency_hz = 60\n{bank}\n[unit]\nvoltage_kv = {unit_kv}\n"
                        f"kvar = {kvar}\nseries_groups = {rows}\nparallel_elements = {width}\n"
                        f'[channels]\nva = "VA"\nvb = "VB"\nvc = "VC"\n{more}')
        return path
    return write


def report(*arguments):
    result = run("settings", *arguments, "--json")
    assert result.exit_code == 0, result.stderr
    return json.loads(result.stdout)


def case(*arguments):
    return {f"{s['signal']} {s['label']}".strip(): s for s in report(*arguments)["case"]["signals"]}


@pytest.mark.parametrize("table", WORKED)
def test_the_worked_examples_are_met(worked, table):
    _, _, factor, printed = WORKED[table]
    found = report(worked(table))
    assert found["trip_factor"] == pytest.approx(factor, rel=0.001)
    assert set(found["signals"]) == set(printed)
    for name, figures in printed.items():
        signal = found["signals"][name]
        assert (signal["one_unit_pu"], signal["trip_pu"]) == pytest.approx(figures, rel=0.005), name
        assert signal["alarm_pu"] == pytest.approx(0.8 * figures[0], rel=0.005)


def test_secondary_values_take_ratios_from_the_file_or_the_command(worked):
    signals = report(worked("II", more='vn = { id = "VN", ratio = 332 }'), "--ratio", "IB=100:5")["signals"]
    assert signals["59N"]["trip_secondary"] == pytest.approx(4.63, rel=0.005)
    assert signals["3I2"]["trip_secondary"] == pytest.approx(0.0861, rel=0.01)
    impedance = report(worked("I"), "--ratio", "va=2000", "--ratio", "ia=250/5")["signals"]["21C"]
    assert impedance["trip_secondary"] == pytest.approx(0.4655, rel=0.005)


def test_the_overvoltage_factor_against_failed_units(worked):
    location = report(worked("II"))["locations"]["A"]
    assert [row["overvoltage_factor"] for row in location["units"][:3]] == pytest.approx([1.063, 1.135, 1.217], 1e-3)
    assert location["trip_units"] == pytest.approx(2.717, rel=1e-3)


def test_combined_failures_agree_with_superposition(worked):
    neutral = case(worked("II"), "--fail-units", "a=2", "--fail-units", "B")["59N"]
    assert (neutral["pu"], neutral["angle_deg"]) == pytest.approx((0.01171, 152), rel=0.015)
    masked = case(worked("III"), "--fail-units", "A-left-upper", "--fail-units", "A right upper=1")
    assert (masked["60N"]["pu"], masked["3I2"]["pu"]) == pytest.approx((0, 0.011765), rel=1e-3)


def test_part_of_a_unit(worked):
    # Example C.1 prints 0.0021, having put P where R belongs.
    assert case(worked("II"), "--fail", "A=2")["59N"]["pu"] == pytest.approx(0.001946, rel=0.005)
    path = worked("III")
    path.write_text(path.read_text().replace("external", "internal"))
    assert case(path, "--fail", "A-left-upper=4")["60N"]["pu"] == pytest.approx(0.000378, rel=0.005)


@pytest.mark.parametrize(("arguments", "message"), [
    (("--fail", "D=1"), "not a location"),
    (("--fail", "A=0"), "a count from 1"),
    (("--fail", "A=1.5"), "a count from 1"),
    (("--fail", "A=9"), "limit is 8 elements or 14 units"),
    (("--fail-units", "A=15"), "limit is 8 elements or 14 units"),
    (("--ratio", "in=5"), "names no role"),
    (("--ratio", "vn=1:0"), "has no ratio"),
    (("--ratio", "vn=nan"), "has no ratio"),
    (("--bank", "other"), "has no bank"),
])
def test_bad_options_are_explained(worked, arguments, message):
    result = run("settings", worked("II"), *arguments)
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr


def test_the_sheet_is_one_file_in_which_the_name_stays_text(worked, tmp_path):
    sheet = tmp_path / "sheet.html"
    assert run("settings", worked("II", name="<b>C1</b>"), "--html", sheet, "--fail-units", "B=3").exit_code == 0
    page = sheet.read_text()
    assert "<h1>&lt;b&gt;C1&lt;/b&gt;</h1>" in page
    assert "0.01929" in page and "With 3 units at B" in page
    assert page.count('class="plot"') == 3 and page.count('class="bank"') == 2
    assert not re.search(r"<script|src=|href=", page)


def test_the_sheet_never_replaces_the_bank_file(worked):
    path = worked("II")
    before = path.read_text()
    assert run("settings", path, "--html", path).exit_code == 2
    assert path.read_text() == before


@pytest.mark.parametrize("name", examples.NAMES)
def test_every_example_has_text_and_a_sheet(name, tmp_path):
    result = run("settings", examples.example_path(name), "-o", tmp_path / "sheet.html")
    assert result.exit_code == 0
    assert "rack_fault" in result.stdout
    assert not re.search(r"\b(nan|inf|None)\b", result.stdout + (tmp_path / "sheet.html").read_text())


def test_the_text_lists_the_stress_trip_and_each_level_function_in_words():
    text = " ".join(run("settings", example_path("every-element")).stdout.split())
    assert "stress, overvoltage on healthy units trips: a unit above 110 % of its rating" in text
    assert "59, bus overvoltage trips: pickup 152709 V (1.15 pu), fundamental, delay 10 s" in text
    assert "pickup 249.0 A (1.35 pu), fundamental, IEC very inverse, time multiplier 0.2" in text


def test_the_rack_fault_stage_is_explained_with_the_signal_that_it_watches():
    text = " ".join(run("settings", example_path("single-wye")).stdout.split())
    assert "rack_fault (59N) all - - 0.03506" in text and "It watches the neutral voltage (59N)" in text
