"""What a newcomer gets wrong in the first hour, and what they are told."""

import re

import pytest

import caprelay
from caprelay.bank.examples import example_path
from caprelay.settings.file import load_settings
from support.commands import run
from support.simulate import save, simulate

WYE, DOUBLE = example_path("single-wye"), example_path("double-wye")
AS_52B = ('"52A"', '{ id = "52A", invert = true }')


@pytest.fixture(scope="module")
def record(tmp_path_factory):
    return save(simulate(DOUBLE, "Cr@1.25"), tmp_path_factory.mktemp("records") / "double")


@pytest.fixture
def edited(tmp_path):
    def edit(old, new, bank=DOUBLE):
        assert old in bank.read_text()
        (tmp_path / "bank.toml").write_text(bank.read_text().replace(old, new))
        return tmp_path / "bank.toml"

    return edit


@pytest.mark.parametrize("command", ["replay", "check"])
def test_a_52b_contact_taken_for_a_52a_is_bad_input(tmp_path, edited, command):
    result = run(command, DOUBLE, save(simulate(edited(*AS_52B), "Cr@1.25"), tmp_path / "b"))
    assert result.exit_code == 2
    assert "carries current, but breaker (52A) reads open throughout. If it is a 52b" in result.stderr


def test_without_currents_an_open_breaker_is_named_in_the_warning(tmp_path, edited, caplog):
    assert caprelay.replay(edited(*AS_52B, WYE), save(simulate(WYE), tmp_path / "a")) == []
    assert "reads open throughout. If it is a 52a contact, remove its invert" in caplog.text


def test_a_bank_that_is_really_off_is_not_bad_input(tmp_path):
    assert run("replay", DOUBLE, save(simulate(DOUBLE, "", ("bank_off", 0, 9), seconds=1), tmp_path / "off")
               ).exit_code == 0


def test_a_current_in_a_voltages_role_is_pointed_out(edited, record, caplog):
    run("replay", edited('in = "IN"', 'vn = "IN"'), record)
    assert "vn is a voltage, but channel 'IN' is in A" in caplog.text


def test_a_ratio_that_the_record_states_too_is_pointed_out(tmp_path, edited, caplog):
    bank = edited('"IN"', '{ id = "IN", ratio = 5 }')
    record = save(simulate(bank, seconds=0.6), tmp_path / "secondary")
    caprelay.replay(bank, record)
    assert not caplog.text
    header, n_changed = re.subn(r"(?m)^(\d+,IN,.*),[^,]+,[^,]+,P$", r"\1,25,5,S", record.read_text())
    assert n_changed == 1
    record.write_text(header)
    caprelay.replay(bank, record)
    assert "states the ratio of IN itself" in caplog.text


def test_the_ratio_that_is_advised_replaces_the_wrong_one(edited, record):
    message = run("replay", edited('"IA"', '{ id = "IA", ratio = 200 }'), record).stderr
    assert float(re.search(r"ratio = ([\d.]+) }", message)[1]) == pytest.approx(1, rel=0.05)
    assert "e+0" not in message and "parallel_units and strings" in message


@pytest.mark.parametrize("text", ['"250:5"', '"250 / 5"', "50"])
def test_a_ratio_may_be_written_as_on_the_plate(edited, text):
    assert load_settings(edited('"IA"', f'{{ id = "IA", ratio = {text} }}')).bank().channels.ia.ratio == 50


@pytest.mark.parametrize("text", ['"250:0"', '"250:5 A"', '"1:2:3"', '"-250:5"'])
def test_what_is_no_ratio_is_refused(edited, text):
    with pytest.raises(caprelay.InputError, match="250:5"):
        load_settings(edited('"IA"', f'{{ id = "IA", ratio = {text} }}'))


@pytest.mark.parametrize("suffix", [".cfg", ".dat"])
def test_the_record_before_the_bank_file_is_named_as_such(record, suffix):
    result = run("replay", record.with_suffix(suffix), DOUBLE)
    assert result.exit_code == 2 and "is a record, not a bank file" in result.stderr


def test_a_record_is_not_converted_over_itself_through_a_link(record, tmp_path):
    (tmp_path / "link.cfg").symlink_to(record)
    assert "is the record itself" in run("convert", record, tmp_path / "link.cfg").stderr


def test_noise_that_is_no_number_is_refused():
    assert "not a number" in run("check", WYE, "--snr-db", "nan").stderr


def test_a_table_of_samples_before_the_bank_file_is_named_a_record_too(record, tmp_path):
    run("convert", record, tmp_path / "r.csv", "--end", 0.1)
    assert "is a record, not a bank file" in run("replay", tmp_path / "r.csv", DOUBLE).stderr


@pytest.mark.parametrize(("breaker", "message"), [
    ("[]", "three different"), ('["X", "Y"]', "three different"), ('["X", "Y", "x"]', "three different"),
    ('{ id = "B", poles = ["X"] }', "three different"),
    ('{ id = "B", poles = ["W", "X", "Y", "Z"] }', "three different"),
    ('{ id = "B", poles = ["X", "Y", "Z"], invert = true }', "invert for each pole"),
])
def test_a_breaker_has_one_status_or_three(edited, breaker, message):
    with pytest.raises(caprelay.InputError, match=message):
        load_settings(edited('"52A"', breaker))


@pytest.mark.parametrize("command", [("bench", "masking", "--html"), ("bench", "masking", "--junit"),
                                     ("settings", WYE, "--html"), ("report", "-o")])
def test_a_report_replaces_no_other_kind_of_file_and_is_never_called_pdf(tmp_path, command):
    mine = tmp_path / "mine.toml"
    mine.write_text("mine")
    for path in (mine, tmp_path / "report.pdf"):
        result = run(*command, path)
        assert result.exit_code == 2 and "Give a name that ends in" in result.stderr
    assert (list(tmp_path.iterdir()), mine.read_text()) == ([mine], "mine")


def test_init_does_not_drop_options_beside_an_example(tmp_path):
    result = run("init", tmp_path / "bank.toml", "--example", "filter", "--name", "C1")
    assert result.exit_code == 2 and "Leave out --name" in result.stderr
    assert not list(tmp_path.iterdir())


def test_a_failure_that_a_fault_hid_does_not_claim_its_time(tmp_path):
    record = save(simulate(WYE, "B@1.3", ("fault", 1.2, 1.4, "AG")), tmp_path / "hidden")
    assert "failed in phase B, not yet confirmed (then or later; found at 1.4" in run("replay", WYE, record).stdout
