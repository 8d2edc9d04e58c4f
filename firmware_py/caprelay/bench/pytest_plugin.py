"""The `caprelay_rig` fixture. pytest loads this in every project, so the rig is imported only on use."""

from __future__ import annotations

from typing import TYPE_CHECKING

import pytest

if TYPE_CHECKING:
    from caprelay.bench.fixture import BenchRig


def pytest_addoption(parser: pytest.Parser) -> None:
    parser.getgroup("caprelay").addoption("--caprelay-rig", default="virtual", metavar="RIG",
                                          help="The rig file behind the caprelay_rig fixture (default: virtual).")


@pytest.fixture(scope="session")
def caprelay_rig(request: pytest.FixtureRequest) -> BenchRig:
    """Plays records and scenarios into the relay under test: `play(bank, record)`, `simulate(bank, scenario)`."""
    from caprelay.bench.fixture import BenchRig

    return BenchRig(request.config.getoption("caprelay_rig"))
