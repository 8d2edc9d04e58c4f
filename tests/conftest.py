"""Fixtures for every test folder."""

import os
from pathlib import Path

import pytest
from hypothesis import settings

# As in the commands: the matrices are tiny, and BLAS threads would only wait for each other.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
settings.register_profile("quick", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def shared():
    """The folder of public records and reference tools beside the checkout, where there is one."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not (folder / "records").is_dir():
        pytest.skip("the public records are not beside the checkout, in ../shared")
    return folder
