"""Settings files and headers as Windows saves them."""

import pytest
from pydantic import Field

from caprelay.common.code_pages import guess_code_page
from caprelay.common.errors import InputError
from caprelay.common.tables import Table, validate
from caprelay.common.textfile import read_toml


def toml(tmp_path, data):
    (tmp_path / "a.toml").write_bytes(data.encode() if isinstance(data, str) else data)
    return read_toml(tmp_path / "a.toml")


@pytest.mark.parametrize(("text", "code_page"), [
    *((text, "cp1252") for text in ("Spg. Ü>", "Ä,Ö,Ü", "Süß", "Öl", "Tension à vide", "SUBESTAÇÃO", "µA °C", "Är è")),
    *((text, "cp1251") for text in ("В/кВ", "Uа,Uв,Uс", "Фаза А", "Ia,А")),
    ("Фаза А", "cp866"), ("A相电流", "gbk"), ("220kV母线I", "gbk"),
])
def test_the_code_page_of_a_few_letters(text, code_page):
    assert guess_code_page(f"1,{text},,,kV".encode(code_page)) == code_page


@pytest.mark.parametrize(("name", "code_page"), [("Süd", "cp1252"), ("Батарея 1", "cp1251"), ("电容器组", "gbk")])
def test_an_ansi_file_is_read_and_the_guess_is_told(tmp_path, caplog, name, code_page):
    data = 'other = "é"\r\n'.encode() + f'name = "{name}"\r\n'.encode(code_page)
    assert toml(tmp_path, data) == {"other": "é", "name": name}
    assert f"line 2 is not UTF-8; reading it as {code_page}" in caplog.text


@pytest.mark.parametrize("line", [r'bank = "C:\Users\me\bank.toml"', r'x = "a\d"', 'a = "dir\\"'])
def test_a_backslash_in_double_quotes_is_named(tmp_path, line):
    with pytest.raises(InputError, match=r"backslash.*Use / instead.*single quotes"):
        toml(tmp_path, f"format = 1\n{line}\n")


@pytest.mark.parametrize("line", [r'bank = "banks\bank.toml"', r'tests = [{ record = "data\new" }]',
                                  r'ca_file = "certs\root.pem"'])
def test_a_backslash_that_happens_to_make_an_escape_is_warned_of(tmp_path, caplog, line):
    assert toml(tmp_path, f"format = 1\n{line}\n")["format"] == 1
    assert "line 2: " in caplog.text and "is not read as a path. Inside double quotes, a backslash" in caplog.text


def test_backslashes_that_are_written_rightly_stay_or_lead_to_the_file(tmp_path):
    text = r'''description = "one\ntwo.cfg"  # record = "a\b"
        bank = "banks\\bank.toml"
        mqtt = { ca_file = 'certs\root.pem' }'''
    assert toml(tmp_path, text) == {"description": "one\ntwo.cfg", "bank": "banks\\bank.toml",
                                    "mqtt": {"ca_file": "certs/root.pem"}}


def test_a_list_past_its_limit_is_counted_and_not_printed():
    class Plan(Table):
        tests: list[dict] = Field(max_length=2)

    with pytest.raises(InputError, match=r"^plan: tests has 3 entries, and the limit is 2\.$"):
        validate(Plan, {"tests": [{"name": "a"}] * 3}, "plan")
