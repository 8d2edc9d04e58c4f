"""Which recorder made each record of a folder, and when. Another recorder has other errors, or watches another bank."""

from __future__ import annotations

from bisect import bisect_left, bisect_right
from collections import Counter
from collections.abc import Iterable
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from caprelay.analysis.trend.readings import DAY_S
from caprelay.analysis.trend.steps import Step

_RECORDS_EACH_SIDE = 10
_MOST_NAMED = 5
_LONE_S = 300 * DAY_S
_LONE_SHARE = 0.2
READ_S = 10.0  # of each record, so a reading comes at most this long after its start


class Origin(NamedTuple):
    time_s: float
    recorder: str  # its station and device; empty if the record names neither
    path: Path


class Recorders:
    def __init__(self, origins: Iterable[Origin] = ()) -> None:
        self._all = sorted(origins)
        named = [origin for origin in self._all if origin.recorder]
        self._counts = Counter(origin.recorder for origin in named)
        # Some recorders write the record's number where their own name belongs.
        if len(self._counts) > max(2, len(named) / 2):
            named, self._counts = [], Counter()
        self._named, self._times_s = named, [origin.time_s for origin in named]

    def holds(self, path: Path) -> bool:
        return path.exists() and any(origin.path.name.casefold() == path.name.casefold() and origin.path.exists()
                                     and origin.path.samefile(path) for origin in self._all)

    def doubt(self, step: Step) -> str:
        """Why the step may not be the bank's, if the records on its two sides are mostly from different recorders."""
        end, first = bisect_right(self._times_s, step.after_s), bisect_left(self._times_s, step.before_s - READ_S)
        sides = self._named[max(0, end - _RECORDS_EACH_SIDE) : end], self._named[first : first + _RECORDS_EACH_SIDE]
        if not all(sides):
            return ""
        before, after = (Counter(origin.recorder for origin in side).most_common(1)[0][0] for side in sides)
        return "" if before == after else f"the records before it are from {before!r}, and the next from {after!r}"

    def warnings(self) -> list[str]:
        found = []
        if len(self._counts) > 1:
            paths = {origin.recorder: origin.path for origin in reversed(self._named)}
            names = "; ".join(f"{n} from {name!r}, first {paths[name]}"
                              for name, n in self._counts.most_common(_MOST_NAMED))
            found.append(f"the records name {len(self._counts)} recorders: {names}. Records of another bank hide "
                         "failures, so give each bank a folder of its own.")
        gaps = [at for at, (one, later) in enumerate(pairwise(self._all), 1) if later.time_s - one.time_s > _LONE_S]
        for lone in (self._all[: gaps[0]], self._all[gaps[-1] :]) if gaps else ():
            if len(lone) <= _LONE_SHARE * len(self._all):
                others = f" So are {len(lone) - 1} more." * (len(lone) > 1)
                found.append(f"{lone[0].path}: is dated {_LONE_S / DAY_S:.0f} days or more from most of the records."
                             f"{others} If the recorder's clock was wrong, take such records out of the folder.")
        return found
