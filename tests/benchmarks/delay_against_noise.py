"""Plot the delay to locate one blown fuse against noise: ours, the published method's, and the bound."""

import math
import random
import statistics
import sys
from pathlib import Path

from caprelay.relay.published.methods import EVENT_TYPE, add_published, as_located
from caprelay.reports.markup.plot import Series, line_plot
from caprelay.simulator.scoring import score
from support.connections import connection
from support.resolvable import Sight
from support.simulate import events, simulate

SNRS_DB = range(40, 95, 5)
N_RUNS = 40
LEAST_RIGHT = 0.9  # a point is drawn only where this share of the runs is right
RATE_HZ = 3840
BEFORE_S, AFTER_S = 8.0, 6.0
FALSE_REPORT_INTERVAL_S = 365 * 86400
METHOD = "superimposed-reactance"


def bound_s(step, snr_db):
    """Lorden's bound on the mean delay of any detector that knows the baseline, and never under one sample."""
    information_per_sample = (step * 10 ** (snr_db / 20)) ** 2 / 2
    return max(1.0, math.log(FALSE_REPORT_INTERVAL_S * RATE_HZ) / information_per_sample) / RATE_HZ


def scores(settings, snr_db, seed):
    """Ours and the published method's, on the same samples."""
    rng = random.Random(seed)
    failure = f"{rng.choice('ABC')}@{BEFORE_S + rng.random() / 60:.5f}"
    simulation = simulate(settings, failure, seconds=BEFORE_S + AFTER_S, snr_db=snr_db, rate_hz=RATE_HZ, seed=seed,
                          ratio_error=0.005, angle_error_deg=0.2)
    told, answer = events(settings, simulation, [add_published([METHOD])]), simulation.answer()
    return score(answer, told), score(answer, [as_located(event) for event in told if event["type"] == EVENT_TYPE])


def main(picture):
    settings = connection("wye", "va vb vc vn", voltage_kv=230, series_groups=10)
    zone = settings.bank()
    step = Sight(zone).element_step(zone.circuit.locations[0])
    delays_ms = {"caprelay": [], "superimposed reactance": [], "statistical bound": []}
    print(f"{'dB':>3}  {'caprelay':>22}  {METHOD:>22}  {'bound':>10}")
    for snr_db in SNRS_DB:
        cells = []
        by_method = zip(*(scores(settings, snr_db, seed) for seed in range(N_RUNS)), strict=True)
        for results, points in zip(by_method, delays_ms.values(), strict=False):
            right_s = [result.delays_s[0] for result in results if result.right]
            points.append(1e3 * statistics.mean(right_s) if len(right_s) >= LEAST_RIGHT * N_RUNS else math.nan)
            cells.append(f"{len(right_s)}/{N_RUNS} right {points[-1]:7.1f} ms".rjust(22))
        delays_ms["statistical bound"].append(1e3 * bound_s(step, snr_db))
        print(f"{snr_db:3}  {'  '.join(cells)}  {delays_ms['statistical bound'][-1]:7.2f} ms", flush=True)
    series = [Series(label, SNRS_DB, points, "line" if "bound" in label else "marked")
              for label, points in delays_ms.items()]
    drawing = line_plot(series, "Signal to noise ratio of each sample (dB)", "Mean delay (ms)", log_y=True,
                        height_px=380)
    # On its own the picture has no page behind it, and must read on a dark one too.
    opening, _, rest = str(drawing).partition(">")
    picture.write_text(f'{opening} color="#1c2530"><rect width="100%" height="100%" fill="#fff"/>{rest}\n')


if __name__ == "__main__":
    main(Path(sys.argv[1]))
