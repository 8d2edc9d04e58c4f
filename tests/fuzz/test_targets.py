"""The fuzz targets keep working between campaigns."""

import pytest

from caprelay.common.errors import InputError
from fuzz.targets import ROOT, TARGETS

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


@pytest.mark.parametrize("name", TARGETS)
def test_most_seeds_get_through_their_parser(tmp_path, name):
    seeds, refusals = TARGETS[name].seeds(tmp_path), []
    for seed in seeds:
        try:
            TARGETS[name].run(seed, tmp_path)
        except InputError as error:
            refusals.append(str(error))
    assert 2 * len(refusals) < len(seeds), refusals


def test_make_fuzz_runs_every_target():
    listed = (ROOT / "mk/fuzz.mk").read_text().partition("FUZZ_TARGETS ?=")[2].partition("FUZZ_SECONDS")[0]
    assert set(listed.replace("\\", " ").split()) == set(TARGETS)
