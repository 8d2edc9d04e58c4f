"""Bank files: as people save them, and as they get them wrong."""

import pytest

from caprelay.bank.examples import NAMES, example_path
from caprelay.common.errors import InputError
from caprelay.settings.file import load_settings, parse_settings
from support.banks import document

TEXT = example_path("single-wye").read_text()


def load(tmp_path, data):
    path = tmp_path / "bank.toml"
    path.write_bytes(data if isinstance(data, bytes) else data.encode())
    return load_settings(path)


@pytest.mark.parametrize("name", NAMES)
def test_every_example_sees_all_its_locations(name):
    zone = load_settings(example_path(name)).bank()
    assert zone.name == name and all(zone.balance.visible())


def test_every_published_bank_loads_unchanged(shared):
    paths = sorted((shared / "banks").glob("*.toml"))
    assert paths
    assert [load_settings(path).name for path in paths] == [path.stem for path in paths]


@pytest.mark.parametrize("data", [
    TEXT.encode("utf-8-sig"), TEXT.encode("utf-16"), TEXT.encode("utf-16-be"), TEXT.encode("utf-32"),
    TEXT.replace("\n", "\r\n"), TEXT.replace("\n", "\r"), TEXT + "\x1a",
    ("# 36 µF à 20 °C\n" + TEXT.replace("strings = 4", "strings = 4  # câblé")).encode("cp1252"),
    TEXT.replace("[bank]", "[Bank]").replace("frequency_hz", "Frequency_Hz").replace("va =", "VA ="),
    TEXT.replace('n = "single-wye"', 'n = "Single Wye"').replace('"fuseless"', '" FUSELESS"'),
    TEXT.replace("strings = 4", "strings = 4.0").replace("voltage_kv = 138", 'voltage_kv = "138"'),
    TEXT.replace(" = ", "\u00a0=\u00a0"),
], ids=range(12))
def test_a_file_saved_or_typed_another_way_is_the_same_bank(tmp_path, data):
    zone, clean = load(tmp_path, data).bank(), load_settings(example_path("single-wye")).bank()
    assert (zone.bank, zone.unit, zone.channels) == (clean.bank, clean.unit, clean.channels)


@pytest.mark.parametrize(("old", "new", "message"), [
    ("strings =", "stirngs =", r"\[bank\] stirngs is not a known key. Did you mean strings\?"),
    ("[unit]", "[units]", r"units is not a known key. Did you mean unit\?"),
    ('va = "VA"', 'va = { id = "VA", ration = 2 }', r"\[channels.va\] ration is not a known key. Did you mean ratio"),
    ("frequency_hz = 60\n", "", r"\[bank\] frequency_hz is missing"),
    ('"fuseless"', '"fused"', r"\[bank\] fusing = 'fused': should be 'internal', 'external' or 'fuseless'"),
    ("strings = 4", "strings = 0", r"\[bank\] strings = 0: should be greater than or equal to 1"),
    ("strings = 4", "strings = true", r"strings = true is not a number"),
    ("strings = 4", "strings = 100000", r"strings = 100000: should be less than or equal to 200"),
    ("strings = 4", "strings = [4, 3]", r"a single wye has one section"),
    ("voltage_kv = 138", "voltage_kv = 138000", r"voltage_kv = 138000.*in kV"),
    ("voltage_kv = 138", "voltage_kv = nan", r"voltage_kv = nan"),
    ("voltage_kv = 14.4", "voltage_kv = 14,4", r"not valid TOML.*line 15.*decimal point"),
    ("voltage_kv = 14.4", "voltage_kv = 7.2", r"puts healthy units at 184% of their rating"),
    ('"ungrounded"', '"capacitor"', r"neutral_uf goes with grounding"),
    ('"ungrounded"', '"isolated"', r"two neutrals of a double wye"),
    ('"ungrounded"', '"solid"', r"\[channels\] vn does not exist in this solid single-wye bank. Its roles are"),
    ("strings = 4", "strings = 4\ntap_groups = 6", r"tap_groups leaves no group above it"),
    ("strings = 4", "strings = 4\nreactor_mh = 27000", r"outweighs the capacitors"),
    ("kvar = 440", "kvar = 440\nelement_uf = 40", r"\[unit\] needs exactly one of element_uf and kvar"),
    ('vb = "VB"\n', "", r"\[channels\] lacks vb"),
    ('vb = "VB"', 'vb = "va"', r"va and vb are both"),
    ('name = "single-wye"', 'name = "a\\nb"', r"\[bank\] name: .*no line breaks"),
    ("[bank]", "format = 2\n[bank]", r"later caprelay"),
    ("[channels]", "[stress]\ntrip_pu = 110\n[channels]", r"\[stress\] trip_pu = 110.*for 110 %, write 1.10"),
])
def test_a_mistake_is_named_with_its_place_and_remedy(tmp_path, old, new, message):
    with pytest.raises(InputError, match=f"bank.toml: .*{message}"):
        load(tmp_path, TEXT.replace(old, new))


@pytest.mark.parametrize(("data", "message"), [
    (b"#" * (2 << 20), "larger than the limit"),
    ("a = " + "[" * 5000, "nested"),
    ("a" + ".a" * 50_000 + " = 1", "nested"),
    ("", "bank is missing"),
], ids=range(4))
def test_what_cannot_be_read_is_refused(tmp_path, data, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path, data)


@pytest.mark.parametrize("name", ["Süd\u00a02", "بانک\u200cها", "👩\u200d🔧"])
def test_a_name_may_be_in_any_script(name):
    assert parse_settings(document(name=name)).name == name


def test_several_banks_need_their_own_names_and_one_frequency():
    relay = {"name": "station", "frequency_hz": 60}
    settings = parse_settings({"relay": relay, "banks": [document(name="one"), document(name="two")]})
    assert settings.bank("TWO").name == "two"
    with pytest.raises(InputError, match="Name one of: one, two"):
        settings.bank()
    with pytest.raises(InputError, match="two zones are called"):
        parse_settings({"relay": relay, "banks": [document(), document()]})
    with pytest.raises(InputError, match="Make them agree"):
        parse_settings({"relay": relay, "banks": [document(frequency_hz=50)]})
    with pytest.raises(InputError, match=r"\[banks #2.bank\] strings"):
        parse_settings({"relay": relay, "banks": [document(), document(name="two", strings=0)]})
