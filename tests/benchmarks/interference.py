"""Sudden interference on the inputs of healthy random banks. A confirmed failure or a trip fails the run.
Usage: interference.py [N_BANKS]"""

import random
import sys
from collections import Counter

import numpy as np

from caprelay.common.samples import Block
from caprelay.relay.relay import Relay
from caprelay.simulator.instruments import rating
from support.random_banks import random_bank
from support.simulate import samples, simulate

N_BANKS = 300
SECONDS = 3.2


def interferences(rng, shape, rate_hz, line_hz, snr_db):
    """What each kind adds from its start, in per unit of the inputs' ratings."""
    noise = np.random.default_rng(rng.randrange(1 << 30)).normal(size=shape)
    time_s = np.arange(shape[0])[:, None] / rate_hz
    one_input = (np.arange(shape[1]) == rng.randrange(shape[1])) * rng.choice((-1, 1)) * 10 ** rng.uniform(-3.3, -1.3)

    def tone(order):
        return one_input / 3 * np.sin(2 * np.pi * line_hz * order * time_s + rng.uniform(0, 2 * np.pi))

    return {
        "noise rises by 5 to 35 dB": noise * 10 ** ((rng.uniform(5, 35) - snr_db) / 20),
        "burst of noise": noise * (time_s < rng.uniform(0.002, 0.05)) * np.abs(one_input).max(),
        "spike": 30 * one_input * (time_s == 0),
        "offset": one_input + 0 * time_s,
        "decaying offset": one_input * np.exp(-time_s / 10 ** rng.uniform(-2.7, -0.7)),
        "harmonic": tone(rng.choice((2, 3, 4, 5, 7))),
        "tone between harmonics": tone(rng.choice((rng.uniform(0.1, 0.5), rng.uniform(1.6, 6)))),
    }


def trial(number):
    """For each kind, the types of the events that it causes."""
    rng = random.Random(f"interference {number}")
    while not any((settings := random_bank(rng)).bank().balance.visible()):
        pass
    zone, line_hz, snr_db = settings.bank(), settings.frequency_hz, rng.uniform(58, 85)
    rate_hz = rng.choice((20, 32, 64, 80)) * line_hz
    simulation = simulate(settings, seconds=SECONDS, seed=number, snr_db=snr_db, rate_hz=rate_hz, ratio_error=0.005)
    healthy, start = samples(simulation), round(rate_hz * rng.uniform(1.3, 1.6))
    by_id = {wire.id: rating(zone.circuit, role) / wire.ratio for role, wire in zone.channels.analog.items()}
    ratings = [by_id[channel.id] for channel in simulation.layout.analog]
    for kind, added_pu in interferences(rng, healthy.analog[start:].shape, rate_hz, line_hz, snr_db).items():
        analog = healthy.analog.copy()
        analog[start:] += added_pu * ratings
        yield kind, {event.type for event in Relay(settings, simulation.layout).process(Block(analog, healthy.status))}


def main():
    counts, n_banks = {}, int(sys.argv[1]) if len(sys.argv) > 1 else N_BANKS
    for number in range(n_banks):
        for kind, types in trial(number):
            counts.setdefault(kind, Counter()).update(
                reported=bool(types & {"element_failure", "fuse_blown"}), confirmed="failure_confirmed" in types,
                unexplained="unexplained_step" in types, tripped="trip" in types)
            if types & {"failure_confirmed", "trip"}:
                print(f"bank {number}, {kind}: {', '.join(sorted(types))}", flush=True)
    for kind, count in counts.items():
        print(f"{kind:28} of {n_banks}: " + ", ".join(f"{n} {outcome}" for outcome, n in count.items()))
    return int(any(count["tripped"] or count["confirmed"] for count in counts.values()))


if __name__ == "__main__":
    sys.exit(main())
