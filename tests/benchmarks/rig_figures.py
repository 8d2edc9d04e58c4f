"""The virtual rig's figures: what the resampler passes, and what jitter costs the published cases."""

import statistics
import time

import numpy as np

from caprelay.bench.conditioning import resample
from caprelay.bench.plan.runner import run_step
from caprelay.simulator.scoring import score
from support.bench_files import Waves, published_steps, virtual_rig


def print_response():
    print("record Hz  tone Hz  gain    spurious dB")
    for rate_hz, tones_hz in ((960, (60, 300)), (3840, (60, 780, 1000, 1500)), (15360, (2100, 3940, 7000))):
        for hz in tones_hz:
            source = Waves(np.cos(2 * np.pi * hz * np.arange(2 * rate_hz) / rate_hz)[:, None], rate_hz)
            blocks = resample(source.blocks(), rate_hz, 2 * rate_hz, 4000, np.zeros(1))
            values = np.concatenate([block.analog[:, 0] for block in blocks])[2000:6000]
            spectrum = np.abs(np.fft.rfft(values)) / 2000
            gain = spectrum[hz] if hz < 2000 else 0.0
            spurious = np.delete(spectrum, hz).max() if hz < 2000 else spectrum.max()
            print(f"{rate_hz:9}  {hz:7}  {gain:.4f}  {20 * np.log10(spurious):.0f}")


def print_jitter():
    print("mean jitter us  right  wrong place  median delay ms  times real time")
    for seed, jitter_us in enumerate((1, 3, 10)):
        rig = virtual_rig(jitter_us=jitter_us, seed=seed)
        steps = published_steps(rig)
        started_s = time.process_time()
        results = [run_step(step, rig) for step in steps]
        played_s = sum(result.run.timing.n_updates for result in results) / rig.tables.update_hz
        speed = played_s / (time.process_time() - started_s)
        scores = [score(result.step.truth, result.run.events) for result in results]
        delay_s = statistics.median(delay_s for one in scores for delay_s in one.delays_s)
        print(f"{jitter_us:14}  {sum(one.right for one in scores)}/{len(scores)}  "
              f"{sum(bool(one.wrong_place) for one in scores):11}  {delay_s * 1e3:15.0f}  {speed:15.0f}")


if __name__ == "__main__":
    print_response()
    print_jitter()
