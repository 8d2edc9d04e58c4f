"""Rubeena's (2014) 500 kV line with its series capacitor and varistor, solved by ngspice.

source A - capacitor with varistor - [VT, CT] - line - [CT, VT] - source B
"""

import itertools
import subprocess
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from caprelay.common.samples import Block, Channel, Layout
from caprelay.records.resample import decimate
from caprelay.records.writer import write_record

LINE_HZ = 60.0
OMEGA = 2 * np.pi * LINE_HZ
# The thesis gives no length. Its 30 uF cancel 67.5 % of the line's reactance, which makes 350 km.
LENGTH_KM = 350.0
Z1_OHM_KM, Z0_OHM_KM = 0.0179 + 0.3748j, 0.3447 + 1.216j
Y1_S_KM, Y0_S_KM = 1e-8 + 4.378e-6j, 1e-8 + 2.747e-6j
SERIES_F = 30e-6
SOURCE_RATIOS = {"a": 0.2, "b": 0.3}
# Assumed: the varistor takes 10 kA at the peak of its 153 kV rating, and the load is about 930 A.
VARISTOR_V, VARISTOR_A, VARISTOR_EXPONENT = 153e3 * 2**0.5, 10e3, 25
SOURCE_ANGLES_DEG = {"a": 0.0, "b": -20.0}
N_SECTIONS = 35
DAMPING_RATIO = 500  # of the resistor across each inductor to its reactance; it keeps the solver stable
STEP_S = 1e-5
BOLTED_OHM = 1e-3
PREFAULT_CYCLES, FAULT_CYCLES = 3, 4.4  # a four-cycle window fits after the onset
RECORDERS_HZ = {"a": 3840, "b": 4000}
CHANNELS = tuple(Channel(kind + phase, unit) for kind, unit in ("VV", "IA") for phase in "ABC")
LINE_OPTIONS = ("--length-km", LENGTH_KM, "--r1-ohm-km", 0.0179, "--x1-ohm-km", 0.3748, "--b1-us-km", 4.378)


@dataclass(frozen=True)
class Fault:
    kind: str
    ohm: float
    percent: int
    at_peak: bool

    def __str__(self):
        return f"{self.kind}-{self.ohm:g}ohm-{self.percent}pct-{'peak' if self.at_peak else 'zero'}"


_KINDS = [("AG", 0), ("AG", 10), ("BC", 0), ("BC", 6), ("BCG", 0), ("BCG", 6), ("ABC", 0)]
FAULTS = [
    Fault(*kind, percent, at_peak)
    for kind, percent, at_peak in itertools.product(_KINDS, range(0, 101, 20), (False, True))
]


def _network():
    """Two-terminal parts as (name, node, node, value). Earth return is a conductor of its own, g."""
    parts = []

    def series(name, start, end, z_ohm):
        """R in series with L and a resistor across it, which together are `z_ohm` at 60 Hz."""
        x_ohm = z_ohm.imag * (1 + DAMPING_RATIO**-2)
        parts.append((f"r{name}", start, name, z_ohm.real - z_ohm.imag / DAMPING_RATIO))
        parts.append((f"l{name}", name, end, x_ohm / OMEGA))
        parts.append((f"rp{name}", name, end, x_ohm * DAMPING_RATIO))

    section_km = LENGTH_KM / N_SECTIONS
    for at in range(N_SECTIONS + 1):
        shunt_km = section_km / 2 if at in (0, N_SECTIONS) else section_km
        for phase, other in ("ab", "bc", "ca"):
            node = f"{phase}{at}"
            parts.append((f"cg{node}", node, f"g{at}", Y0_S_KM.imag / OMEGA * shunt_km))
            parts.append((f"rg{node}", node, f"g{at}", 1 / (Y0_S_KM.real * shunt_km)))
            parts.append((f"cp{node}", node, f"{other}{at}", (Y1_S_KM - Y0_S_KM).imag / 3 / OMEGA * shunt_km))
        for wire in "abcg" if at else "":
            z_ohm_km = (Z0_OHM_KM - Z1_OHM_KM) / 3 if wire == "g" else Z1_OHM_KM
            series(f"s{wire}{at}", f"{wire}{at - 1}", f"{wire}{at}", z_ohm_km * section_km)
    for end, at in (("a", 0), ("b", N_SECTIONS)):
        scale_km = SOURCE_RATIOS[end] * LENGTH_KM
        series(f"n{end}", f"star{end}", f"g{at}", (Z0_OHM_KM - Z1_OHM_KM) / 3 * scale_km)
        for phase in "abc":
            bus = f"bus{phase}" if end == "a" else f"ctb{phase}"
            series(f"z{end}{phase}", f"e{end}{phase}", bus, Z1_OHM_KM * scale_km)
    parts.extend((f"cs{phase}", f"bus{phase}", f"cta{phase}", SERIES_F) for phase in "abc")
    return parts


def _sources():
    lines = ["vearth g0 0 0"]
    peak_v = 500e3 * (2 / 3) ** 0.5
    for (end, at), (index, phase) in itertools.product((("a", 0), ("b", N_SECTIONS)), enumerate("abc")):
        angle_deg = SOURCE_ANGLES_DEG[end] - 120 * index
        wave = f"ac {peak_v} {angle_deg} sin(0 {peak_v} {LINE_HZ} 0 0 {angle_deg + 90})"
        lines.append(f"ve{end}{phase} e{end}{phase} star{end} dc 0 {wave}")
        lines.append(f"vct{end}{phase} ct{end}{phase} {phase}{at} 0")
    return lines


def _ngspice(lines, analysis, vectors):
    with tempfile.TemporaryDirectory() as folder:
        control = [".control", "set wr_singlescale", *analysis, f"wrdata out {' '.join(vectors)}", "quit", ".endc"]
        (Path(folder) / "line.cir").write_text("\n".join(["line", *lines, *control, ".end", ""]))
        run = subprocess.run(["ngspice", "-b", "line.cir"], cwd=folder, capture_output=True, text=True)
        assert (Path(folder) / "out").exists() and "aborted" not in run.stderr, run.stderr
        return np.loadtxt(Path(folder) / "out", ndmin=2)


def _steady_state(parts):
    """The phasor of every capacitor's voltage and inductor's current, to start without a transient."""
    stores = {
        name: f"i({name})" if name[0] == "l" else f"v({start},{end})"
        for name, start, end, _ in parts
        if name[0] in "lc"
    }
    lines = [" ".join(map(str, part)) for part in parts] + _sources()
    row = _ngspice(lines, [f"ac lin 1 {LINE_HZ} {LINE_HZ}"], stores.values())[0, -2 * len(stores) :]
    return dict(zip(stores, row[0::2] + 1j * row[1::2], strict=True))


def solve(fault):
    """Time from the fault, and each end's six channels behind a 1920 Hz Butterworth filter."""
    parts = _network()
    steady = _steady_state(parts)
    at = N_SECTIONS * fault.percent // 100
    driving_v = steady[f"cpb{at}" if fault.kind.startswith("BC") else f"cga{at}"]
    turns = -np.angle(driving_v) / (2 * np.pi) + (0 if fault.at_peak else 0.25)
    fault_s = (PREFAULT_CYCLES + 0.5 + turns % 1) / LINE_HZ
    lines = [" ".join(map(str, part)) + (f" ic={steady[part[0]].real}" if part[0] in steady else "") for part in parts]
    lines += [*_sources(), f"vclose close 0 pwl(0 0 {fault_s} 0 {fault_s + STEP_S} 1)"]
    # A fault's resistance lies between the phases, or from each faulted phase to earth.
    paths = {"AG": ["ag"], "BC": ["bc"], "BCG": ["bg", "cg"], "ABC": ["ab", "bc", "ca"]}[fault.kind]
    for one, other in paths:
        across = f"v({one}{at},{other}{at})"
        lines.append(f"bf{one} {one}{at} {other}{at} i={across}*v(close)^4/{fault.ohm or BOLTED_OHM}")
    vectors = []
    for phase in "abc":
        across = f"v(bus{phase},cta{phase})/{VARISTOR_V}"
        lines.append(f"bmov{phase} bus{phase} cta{phase} i={VARISTOR_A}*pwr({across},{VARISTOR_EXPONENT})")
    for end, node in (("a", 0), ("b", N_SECTIONS)):
        vectors += [f"v({phase}{node},g{node})" for phase in "abc"] + [f"i(vct{end}{phase})" for phase in "abc"]
    stop_s = fault_s + (FAULT_CYCLES + 0.5) / LINE_HZ
    lines.append(".options abstol=1e-3 vntol=1e-2 chgtol=1e-9")
    table = _ngspice(lines, [f"tran {STEP_S} {stop_s} 0 {2 * STEP_S} uic"], vectors)
    time_s = np.arange(0, stop_s, STEP_S)
    ratio = 1j * np.fft.rfftfreq(2 * len(time_s), STEP_S)[:, None] / 1920
    spectrum = np.fft.rfft(_sample(table[:, 0], table[:, 1:], time_s), 2 * len(time_s), axis=0)
    return time_s - fault_s, np.fft.irfft(spectrum / (1 + 2**0.5 * ratio + ratio**2), axis=0)[: len(time_s)]


def _sample(time_s, waves, at_s):
    return np.column_stack([np.interp(at_s, time_s, column) for column in waves.T])


def write_ends(folder, time_s, waves, seed, noise_db=40.0):
    """Two 16-bit records that differ in rate and start, and say nothing true about their clocks.

    As in the thesis, each channel is sampled at about 20 kHz with noise, and then filtered down.
    """
    random = np.random.default_rng(seed)
    paths = []
    for (end, rate_hz), values in zip(RECORDERS_HZ.items(), np.hsplit(waves, 2), strict=True):
        start_s = -(PREFAULT_CYCLES - random.uniform(0, 0.9)) / LINE_HZ
        at_s = np.arange(start_s, FAULT_CYCLES / LINE_HZ, 1 / (5 * rate_hz))
        fast = _sample(time_s, values, at_s)
        for part in (at_s < 0, at_s >= 0):
            noise_rms = fast[part].std(axis=0) * 10 ** (-noise_db / 20)
            fast[part] += random.normal(size=fast[part].shape) * noise_rms
        blocks = decimate([Block(fast, np.zeros((len(fast), 0), np.uint8))], 5)
        layout = Layout(end, rate_hz, CHANNELS)
        paths.append(write_record(folder / end, layout, blocks, line_hz=LINE_HZ, data_format="BINARY"))
    return paths
