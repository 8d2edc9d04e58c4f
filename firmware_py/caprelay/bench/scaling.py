"""Which output plays each channel, at what scale, and whether one failed element still shows."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from caprelay.bench.rig_file import MAX_OUTPUTS, OutputEntry, Rig
from caprelay.common.errors import InputError
from caprelay.common.samples import Channel, Floats, Layout
from caprelay.settings.bank_zone import BankZone
from caprelay.settings.file import Settings

MIDSCALE = 0x8000
OUTPUT_HEADS = ("Output", "Channel", "Peak", "Ratio", "Scale", "Output peak")
_FITTED_SHARE = 0.95  # of full scale
_FITTED_SOUND_SHARE = 0.75  # it has bits to spare, and its filter rings at a step
# Rounding alone hides a step under one code. Up to four, the DAC's nonlinearity is as large as the step.
_LOST_CODES, _MARGINAL_CODES = 1.0, 4.0


def same_id(one: str, other: str) -> bool:
    return one.strip().casefold() == other.strip().casefold()


def find_column(wanted: str, ids: Sequence[str], layout: Layout, named_by: str) -> int:
    matches = [column for column, name in enumerate(ids) if same_id(name, wanted)]
    if len(matches) != 1:
        raise InputError(f"{layout.name}: has {len(matches) or 'no'} channel{'s' * bool(matches)} {wanted!r}, which "
                         f"{named_by} names. Name one of: {', '.join(ids) or 'none'}.")
    return matches[0]


def assign_outputs(layout: Layout, rig: Rig, settings: Settings | None) -> dict[int, OutputEntry]:
    """By source column: the rig's [outputs], or else in order the channels that the bank wires, or else all."""
    ids = [channel.id for channel in layout.analog]
    if rig.tables.outputs:
        return {find_column(name, ids, layout, rig.origin): entry for name, entry in rig.tables.outputs.items()}
    columns = list(range(len(ids)))
    if settings:
        columns = list(dict.fromkeys(find_column(wire.id, ids, layout, settings.origin)
                                     for wire in settings.analog_wires()))
    if not 1 <= len(columns) <= MAX_OUTPUTS:
        raise InputError(f"{settings.origin if settings else layout.name}: has {len(columns)} analog channels, and "
                         f"two DACs play 1 to {MAX_OUTPUTS}. Choose some under [outputs] in a rig file.")
    return {column: OutputEntry.model_validate(number) for number, column in enumerate(columns, 1)}


@dataclass(frozen=True)
class Output:
    """One channel on one output. `scale` is in output volts per secondary volt or ampere."""

    number: int
    channel: Channel
    ratio: float
    scale: float
    fitted: bool
    peak: float  # in the source's units

    @property
    def volts_per_unit(self) -> float:
        return self.scale / self.ratio

    def as_row(self) -> tuple[str, ...]:
        """Under OUTPUT_HEADS."""
        unit = self.channel.unit or "unit"
        return (str(self.number), self.channel.id, f"{self.peak:.6g} {unit}", f"{self.ratio:g}",
                f"{'fitted ' * self.fitted}{self.scale:g} V/{unit}", f"{self.peak * self.volts_per_unit:.3f} V")

    def as_dict(self) -> dict[str, Any]:
        return {"output": self.number, "id": self.channel.id, "unit": self.channel.unit, "ratio": self.ratio,
                "scale": self.scale, "fitted": self.fitted, "peak": self.peak,
                "peak_v": self.peak * self.volts_per_unit}


def _round_down(value: float) -> float:
    """To three figures, so that the printed scale is the one in use."""
    step = 10.0 ** (math.floor(math.log10(value)) - 2)
    return float(f"{math.floor(value / step) * step:.3g}")


def choose_scales(channels: Sequence[Channel], entries: Sequence[OutputEntry], peaks: Floats, rig: Rig,
                  scales: Mapping[str, float], origin: str) -> tuple[Output, ...]:
    """Each channel at its given scale, or at the one that fills the DAC. Refuses a scale that would clip."""
    for name in scales:
        if not any(same_id(name, channel.id) for channel in channels):
            raise InputError(f"a scale is given for {name!r}, which is not played. "
                             f"Name one of: {', '.join(channel.id for channel in channels)}.")
    outputs, clipping = [], []
    for channel, entry, peak in zip(channels, entries, peaks.tolist(), strict=True):
        trim = rig.trim(entry.output)
        reach_v = rig.tables.full_scale_v * (1 - 1 / MIDSCALE) * trim.gain - abs(trim.offset_v)
        largest = reach_v * entry.ratio / (peak if peak > 1e-30 else 1.0)
        given = next((scale for name, scale in scales.items() if same_id(name, channel.id)), entry.scale)
        share = _FITTED_SOUND_SHARE if rig.tables.sound else _FITTED_SHARE
        scale = _round_down(share * largest) if given is None else given
        if peak * scale / entry.ratio > reach_v:
            clipping.append(f"{channel.id} would reach {peak * scale / entry.ratio:.3g} V at a scale of {scale:g}; "
                            f"{_round_down(largest):g} fits")
        outputs.append(Output(entry.output, channel, entry.ratio, scale, given is None, peak))
    if clipping:
        raise InputError(f"{origin}: would clip at the outputs' {rig.tables.full_scale_v:g} V. "
                         f"{'. '.join(clipping)}. Lower the scale, and set the relay to match.")
    return tuple(outputs)


def to_codes(values: Floats, outputs: Sequence[Output], rig: Rig) -> NDArray[np.uint16]:
    trims = [rig.trim(output.number) for output in outputs]
    volts = values * [output.volts_per_unit for output in outputs] - [trim.offset_v for trim in trims]
    codes = np.rint(volts * [MIDSCALE / (trim.gain * rig.tables.full_scale_v) for trim in trims]) + MIDSCALE
    return np.asarray(np.clip(codes, 0, 0xFFFF), np.uint16)


@dataclass(frozen=True)
class SmallestStep:
    """The peak signal of one failed element where it is smallest, in DAC codes."""

    bank: str
    location: str
    codes: float
    coarsest: str  # the channel whose rounding matters most

    @property
    def verdict(self) -> str:
        return "lost" if self.codes < _LOST_CODES else "marginal" if self.codes < _MARGINAL_CODES else "survives"

    def as_dict(self) -> dict[str, Any]:
        return {"bank": self.bank, "location": self.location, "codes": self.codes, "verdict": self.verdict}

    def describe(self) -> str:
        codes = np.format_float_positional(self.codes, 3, fractional=False, trim="-")
        size = f"One failed element in {self.location} of {self.bank} is a step of {codes} DAC codes"
        if self.verdict == "survives":
            return f"{size}, which survives the DAC's resolution."
        outcome = "is lost in" if self.verdict == "lost" else "barely survives"
        return f"{size}, which {outcome} the DAC's resolution. A larger scale for {self.coarsest} helps most."


def smallest_step(bank: BankZone, outputs: Sequence[Output], rig: Rig) -> SmallestStep | None:
    """Each location is judged in the balance equation that shows it best. None if the bank is not all played."""
    balance, code_pu = bank.balance, []
    wires = [bank.inputs[role] for role in balance.roles]
    for role, wire in zip(balance.roles, wires, strict=True):
        if role in bank.derivations:  # it has no output of its own to round
            code_pu.append(0.0)
            continue
        output = next((output for output in outputs if same_id(output.channel.id, wire.id)), None)
        if output is None:
            return None
        code_pu.append(rig.tables.full_scale_v / MIDSCALE / output.volts_per_unit * wire.ratio
                       / bank.circuit.base(role))
    visible = np.flatnonzero(balance.visible())
    if not len(visible):
        return None
    rounding = np.abs(balance.equations * code_pu)
    codes = math.sqrt(2) * np.abs(balance.signatures) / np.linalg.norm(rounding, axis=1)[:, None]
    location = visible[codes[:, visible].max(axis=0).argmin()]
    equation = codes[:, location].argmax()
    return SmallestStep(bank.name, bank.circuit.locations[location].label, float(codes[equation, location]),
                        wires[rounding[equation].argmax()].id)
