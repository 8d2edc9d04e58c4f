"""Wires a bank's signals to a fake board, and runs the relay's loop on it."""

import json
from pathlib import Path

import numpy as np

from caprelay.records.source import read_all
from caprelay.settings.file import parse_settings
from support.fake_board import FakeBoard

_SET_UP_S = 0.02  # longer than the ADC's set-up, which is all that happens before Python holds the GIL


class Rig:
    """`source` goes into the ADC at about four fifths of its range. `table` holds further keys of [board].

    With `spread`, the channels alternate between two ADS131M08.
    """

    def __init__(self, folder, document, source, profile="pi4", *, spread=False, **table):
        settings, block, layout = parse_settings(document), read_all(source), source.layout
        self.folder, self.duration_s = Path(folder), len(block) / layout.rate_hz
        adc, wires = table.get("adc", "ads131m08"), settings.analog_wires()
        numbers = [1 + k // 2 + 8 * (k % 2) if spread else k + 1 for k in range(len(wires))]
        self.board = FakeBoard(folder, profile, **{f"adc{chip + 1}": adc for chip in range((max(numbers) + 7) // 8)})
        volts, analog = np.zeros((len(block), 16)), {}
        for number, wire in zip(numbers, wires, strict=True):
            samples = block.analog[:, [channel.id for channel in layout.analog].index(wire.id)]
            gain, range_v = (1, 5) if adc == "ad7606" else (2 ** (number % 3), 1.2)
            ratio = np.abs(samples).max() * gain / (0.8 * range_v)
            volts[:, number - 1] = samples / ratio
            analog[wire.id] = {"input": number, "front_end": "direct", "ratio": ratio, "gain": gain}
        self.volts = volts
        self.board.play(volts, layout.rate_hz)
        status = {wire.id: f"in{k + 1}" for k, wire in enumerate(settings.status_wires())}
        for name, pin in status.items():
            states = block.status[:, layout.status.index(name)].astype(int)
            for row in np.flatnonzero(np.diff(states, prepend=-1)):
                self.board.input_at(row / layout.rate_hz, pin, not states[row])
        contacts = {"trip": "out1", "alarm": "out3"}
        self.document = {**document, "board": {"analog": analog, "status": status, "contacts": contacts, **table}}

    def run(self, end_s=None):
        """A fake_board.Run that also has `events` (timed as in the source), `health`, `analog` and `status`."""
        self.board.set(end_s=_SET_UP_S)
        run = self.board.python(Path(__file__).with_name("board_loop.py"), json.dumps(self.document),
                                end_s or self.duration_s - 0.01, self.folder / "samples.npz", _SET_UP_S)
        assert run.returncode == 0, (run.returncode, run.stderr)
        result, samples = json.loads(run.stdout), np.load(self.folder / "samples.npz")
        run.health, run.elapsed_s, run.events = result["health"], result["elapsed_s"], result["events"]
        run.analog, run.status, run.cpu_s = samples["analog"], samples["status"], result["cpu_s"]
        beats = run.changes("heartbeat")
        run.start_s = beats[1][0] if len(beats) > 1 else None  # the heartbeat starts with the first sample
        for event in run.events:
            event["onset_s"] += run.start_s or 0
            event["reported_s"] += run.start_s or 0
        return run
