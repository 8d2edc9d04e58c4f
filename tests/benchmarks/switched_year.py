"""A year of daily switching through the running relay's locator and slow estimator, on three wirings.

An element fails at about every 25th switch-on. Arguments: the seed, and the names of the wirings to run.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np

from caprelay.analysis.times import event_time_s
from caprelay.records.journal.trend_log import MAX_READINGS, TREND_NAME
from caprelay.relay.events import describe
from support.banks import bank, of_type
from support.seasons import DAY_S, HOUR_S, Season, at, mistakes
from support.switched_years import SwitchedRelay

DAYS = 365
_LENIENT = {"stress": {"trip": False}}  # the bank is never repaired
WIRINGS = {
    "neutral-vt": bank(fusing="internal", tables=_LENIENT),
    "grounded": bank("va vb vc ia ib ic breaker", grounding="solid", fusing="internal", tables=_LENIENT),
    "double-wye": bank("ia ib ic in breaker", "double-wye", fusing="internal", tables=_LENIENT),
}
# What a failure that was counted rightly raises.
_CONSEQUENCES = ("failure", "stress", "element_stress")


def year(name, seed):
    settings, rng = WIRINGS[name], np.random.default_rng([seed, *name.encode()])
    season = Season(settings.bank(), seed)
    season.changes = [(at(day + rng.integers(10), 5), str(rng.choice(season.labels)), 1)
                      for day in range(12, DAYS - 12, 25)]
    with tempfile.TemporaryDirectory() as folder:
        relay = SwitchedRelay(settings, season, Path(folder))
        for day in range(DAYS):
            relay.day(day, 6 + rng.integers(3) / 2, 20 + rng.integers(3) / 2)
        size_mb = (Path(folder) / TREND_NAME).stat().st_size / 1e6 * MAX_READINGS / (29 * DAYS)
    events = [event for event in relay.journal if event.get("element") not in _CONSEQUENCES]
    missed, false = mistakes(season.changes, [event for event in events if "before" in event])
    false += [event for event in events if "before" not in event]
    delays_s = [event_time_s(event, "time") - max(each for each, _, _ in season.changes
                                                  if each < event_time_s(event, "time"))
                for event in of_type(events, "element_failure")]
    is_right = not missed and not false and max(delays_s) <= 2 * DAY_S and relay.totals() == season.failed(at(DAYS))
    print(f"{name}: {len(season.changes) - len(missed)} of {len(season.changes)} counted, the latest after "
          f"{max(delays_s, default=0) / HOUR_S:.0f} h; {len(false)} other events; a full log would be {size_mb:.1f} MB")
    for text in [*map(str, missed), *(f"{event['time']} {describe(event)}" for event in false)][:10]:
        print("  ", text)
    return is_right


if __name__ == "__main__":
    results = [year(name, int(sys.argv[1]) if len(sys.argv) > 1 else 0) for name in sys.argv[2:] or WIRINGS]
    sys.exit(not all(results))
