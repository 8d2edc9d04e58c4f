"""The seam between whatever makes samples and the relay."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    from caprelay.core.engine import Engine

Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]

MIN_SAMPLES_PER_CYCLE = 16
MAX_SAMPLES_PER_CYCLE = 256


@dataclass(frozen=True)
class Channel:
    """An analog channel. `unit` is "V" or "A" once prefixes are applied, or "" when unknown."""

    id: str
    unit: str = ""


@dataclass(frozen=True)
class Layout:
    """What the columns of a source's blocks hold. `name` is what error messages call the source."""

    name: str
    rate_hz: float
    analog: tuple[Channel, ...]
    status: tuple[str, ...] = ()
    start_utc: datetime | None = None
    n_samples: int | None = None
    scaling: str = ""  # of a live source: changes with its ratios or calibration, which voids what was learned

    def column(self, channel_id: str) -> int:
        """Of an analog channel that is known to be there. Letter case counts only if two differ in nothing else."""
        ids = [channel.id.strip() for channel in self.analog]
        if channel_id in ids:
            return ids.index(channel_id)
        return [name.casefold() for name in ids].index(channel_id.casefold())


@dataclass(frozen=True)
class Block:
    """Consecutive samples at a fixed rate. A lost sample keeps its row and holds NaN."""

    analog: Floats  # (n_samples, n_analog), volts and amperes
    status: NDArray[np.uint8]  # (n_samples, n_status), 0 or 1

    def __len__(self) -> int:
        return len(self.analog)


class Source(Protocol):
    """Samples on request: a record, the simulator or a capture."""

    @property
    def layout(self) -> Layout: ...

    def blocks(self) -> Iterator[Block]: ...


class Loop(Protocol):
    """A thread that feeds the core in real time: a paced source, the ADC or the station bus."""

    @property
    def layout(self) -> Layout: ...

    def start(self, engine: Engine) -> None:
        """Begin feeding `engine`. A stopped loop may be started again with another engine."""

    def read(self) -> Block | None:
        """The samples that the core has taken since the last call, without waiting."""

    def health(self) -> dict[str, Any]:
        """Counters fit for JSON, and under "alarms" a list of what is wrong now."""

    def stop(self) -> None:
        """Stop feeding and leave the contacts in their safe state."""
