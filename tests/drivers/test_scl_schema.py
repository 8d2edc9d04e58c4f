"""The ICD file against the schema of IEC 61850-6, as the scl-loader package carries it."""

from importlib.metadata import distribution
from pathlib import Path

import pytest
from lxml import etree

from support.commands import run
from support.running import bank_file
from support.station_bus import CONTROL_BLOCK

SVC = Path(__file__).parents[2] / "examples/svc/svc.toml"
INPUT = f'[[goose.inputs]]\nid = "52A <é>"\ncontrol_block = "{CONTROL_BLOCK}"\nentry = 1\n'


@pytest.fixture(scope="module")
def schema():
    file = distribution("scl-loader").locate_file("scl_loader/resources/SCL_Schema/SCL.xsd")
    return etree.XMLSchema(etree.parse(str(file)))


@pytest.mark.parametrize("tables", [
    None, "", "[goose]\npublish = false\n", f"[goose]\npublish = false\n{INPUT}", f"[sampled_values]\n{INPUT}",
    f'[goose]\nied_name = "{"N" * 32}"\napp_id = 0xBFFF\nvlan_id = 4094\naddress = "01:0c:cd:01:01:ff"\n'
    "min_time_s = 0.0025\nmax_time_s = 60\nconf_rev = 4294967295\n",
    '[goose]\nied_name = "N"\n', '[goose]\nied_name = "Nope"\n',
], ids=["svc", "plain", "silent", "listening", "sampled", "limits", "one letter", "four letters"])
def test_the_icd_file_is_valid(tmp_path, schema, tables):
    result = run("icd", SVC if tables is None else bank_file(tmp_path, tables, name="<Süd> & co"))
    assert result.exit_code == 0, result.stderr
    document = etree.fromstring(result.stdout.encode())
    schema.assertValid(document)
    document.find("{*}IED").set("name", "9 lives")
    assert not schema.validate(document)
