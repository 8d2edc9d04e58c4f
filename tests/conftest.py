"""Fixtures for every test folder."""

import os
import signal
from pathlib import Path

import pytest
from hypothesis import settings

# As in the commands: the matrices are tiny, and BLAS threads would only wait for each other.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
settings.register_profile("quick", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("quick")

# A background job or nohup ignores these, and so would every program that a test starts and then sends them to.
# With a handler that does nothing, this process stays deaf to them and its children start with the defaults.
for number in (signal.SIGINT, signal.SIGHUP, signal.SIGQUIT, signal.SIGTERM, signal.SIGTSTP):
    if signal.getsignal(number) is signal.SIG_IGN:
        signal.signal(number, lambda *_: None)


@pytest.fixture(scope="session")
def shared():
    """The folder of public records and reference tools beside the checkout, where there is one."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not (folder / "records").is_dir():
        pytest.skip("the public records are not beside the checkout, in ../shared")
    return folder
