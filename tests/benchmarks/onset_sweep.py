"""One failure, or two close together, at every point on the wave and at the noise where decisions take about
half a cycle. That is where a short window is most easily fooled. Usage: onset_sweep.py [N_SIGNALS]"""

import random
import sys
from collections import Counter

import numpy as np

from caprelay.common.samples import Block
from caprelay.relay.relay import Relay
from caprelay.simulator.instruments import rating
from caprelay.simulator.scoring import score
from support.banks import bank
from support.simulate import samples, simulate

NOISES = 10
FIRST_LOOK_S, SECONDS = 1.2, 2.6  # only a run that is not right at first goes on, to see what is confirmed
_LOCATION_ONLY = {"tables": {"protection": {"rack_fault": {"enabled": False}}}}
# Each with the noise, in dB, around which it decides in half a cycle.
BANKS = [
    (bank(**_LOCATION_ONLY), 63),
    (bank(fusing="internal", **_LOCATION_ONLY), 77),
    (bank("va vb vc ig breaker", grounding="solid", fusing="internal", **_LOCATION_ONLY), 77),
    (bank("ia ib ic iha ihb ihc", "double-wye", fusing="internal", **_LOCATION_ONLY), 55),
]


def trials(number):
    rng = random.Random(f"onset {number}")
    settings, middle_db = rng.choice(BANKS)
    zone, first_s = settings.bank(), 0.8 + rng.random() / 20
    places = [rng.choice(zone.circuit.locations) for _ in range(rng.choice((1, 2)))]
    failures = [{"time_s": first_s + k * rng.uniform(0.002, 0.03), "location": place.label}
                for k, place in enumerate(places)]
    simulation = simulate(settings, failures, seconds=SECONDS, seed=number, snr_db=200,
                          harmonics=rng.choice((0, 0.5, 1)), rate_hz=rng.choice((1200, 1920, 3840, 4000, 8000)),
                          fuse_discharge=rng.random() < 0.2)
    clean, by_id = samples(simulation), {w.id: rating(zone.circuit, role) for role, w in zone.channels.analog.items()}
    ratings = np.array([by_id[channel.id] for channel in simulation.layout.analog])
    noises, first_look = np.random.default_rng(number), round(FIRST_LOOK_S * simulation.layout.rate_hz)
    for _ in range(NOISES):
        sigmas = ratings * 10 ** (-rng.uniform(middle_db - 9, middle_db + 9) / 20)
        relay, events = Relay(settings, simulation.layout), []
        for rows in (slice(first_look), slice(first_look, None)):
            noisy = clean.analog[rows] + noises.normal(size=clean.analog[rows].shape) * sigmas
            events += [event.as_dict() for event in relay.process(Block(noisy, clean.status[rows]))]
            if (result := score(simulation.answer(), events)).right:
                break
        yield len(places), result


def main():
    totals = {1: Counter(), 2: Counter()}
    for number in range(int(sys.argv[1]) if len(sys.argv) > 1 else 2000):
        for n_failures, result in trials(number):
            corrected = bool(result.withdrawn) and result.problems == result.withdrawn
            totals[n_failures].update(runs=1, right=result.right, corrected=corrected,
                                      wrong_place=bool(result.wrong_place))
            if result.wrong_place:
                print(f"signal {number}: {'; '.join(result.problems)}")
    for n_failures, total in totals.items():
        print(f"{n_failures} failure(s): {total['right']} of {total['runs']} right at once, {total['corrected']} "
              f"after a withdrawal, {total['wrong_place']} with a wrong place that stood")
    return int(any(total["wrong_place"] for total in totals.values()))


if __name__ == "__main__":
    sys.exit(main())
