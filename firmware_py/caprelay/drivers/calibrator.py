"""Works out the corrections of analog inputs from a reading of known sources."""

from __future__ import annotations

import cmath
import math
import re
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from typing import NamedTuple

from caprelay.common.errors import InputError
from caprelay.drivers.adc import Adc
from caprelay.drivers.calibration import MOST_ANGLE_DEG, MOST_GAIN_ERROR_PU, Correction
from caprelay.drivers.front_ends import front_end
from caprelay.drivers.steady import Reading

_LEAST_FUNDAMENTAL_PU = 0.95  # of the AC rms
_MOST_DRIFT_PU = 0.002  # between the two halves of the reading
_MOST_OFF_FREQUENCY_PU = 0.05
_NUMBER = r"\d+\.?\d*|\.\d+"
_APPLIED = re.compile(rf"({_NUMBER})(m?)([va]?)(?:[@∠]([+-]?(?:{_NUMBER}))(?:°|deg)?)?")


class UnfitSource(Exception):
    """What was measured cannot be what was said to be applied."""


class Applied(NamedTuple):
    column: int
    phasor: complex  # rms at the terminals


def parse_applied(words: Sequence[str], adc: Adc) -> list[Applied]:
    """From words such as VB=69.28@-120."""
    ids, applied = [wire.id for wire in adc.inputs], dict[int, Applied]()
    for word in words:
        name, _, value = word.rpartition("=")
        match = _APPLIED.fullmatch("".join(value.split()).replace("−", "-").lower()) if len(value) < 100 else None
        if not name or not match or not float(match[1]):
            raise InputError(f"{word!r} is not CHANNEL=RMS or CHANNEL=RMS@DEGREES. "
                             "Write it as VB=69.28@-120, with a decimal point.")
        columns = [k for k, known in enumerate(ids) if known == name.strip()] or [
            k for k, known in enumerate(ids) if known.casefold() == name.strip().casefold()]
        if len(columns) != 1:
            raise InputError(f"{word!r}: [board.analog] has no channel {name!r}. Use one of: {', '.join(ids)}.")
        unit = front_end(adc.inputs[columns[0]].front_end).unit
        if unit and match[3] not in ("", unit.lower()):
            raise InputError(f"{word!r}: that input measures {unit}. Correct the unit or the channel.")
        if columns[0] in applied:
            raise InputError(f"{name} is given twice. Keep one.")
        rms = float(match[1]) * (1e-3 if match[2] else 1)
        applied[columns[0]] = Applied(columns[0], cmath.rect(rms, math.radians(float(match[4] or 0))))
    return list(applied.values())


def _check_source(adc: Adc, reading: Reading, column: int, reference: int) -> None:
    name = adc.inputs[column].id
    if reading.peak_pu[column] >= 1:
        raise UnfitSource(f"{name} clips. Apply less, or lower its gain.")
    if abs(reading.phasors[column]) <= _LEAST_FUNDAMENTAL_PU * reading.ac_rms[column]:
        raise UnfitSource(f"{name} has no clean sine wave near {adc.line_hz:g} Hz. Check its wiring and the source.")
    if abs(reading.frequency_hz / adc.line_hz - 1) > _MOST_OFF_FREQUENCY_PU:
        raise UnfitSource(f"the source is at {reading.frequency_hz:.2f} Hz. Set it to {adc.line_hz:g} Hz.")
    change, common = reading.halves[1, [column, reference]] / reading.halves[0, [column, reference]]
    drift_pu = abs(change * abs(common) / common - 1)
    if drift_pu > _MOST_DRIFT_PU:
        raise UnfitSource(f"{name} moved by {drift_pu:.1%} during the reading. Use a steadier or a larger source.")


def corrections_for(adc: Adc, reading: Reading, applied: Sequence[Applied],
                    known: Mapping[int, Correction]) -> list[Correction]:
    """The first input is the reference. It keeps its known angle, so that inputs can be done in groups."""
    for source in applied:
        _check_source(adc, reading, source.column, applied[0].column)
    factors = [source.phasor * adc.inputs[source.column].ratio / reading.phasors[source.column] for source in applied]
    reference = adc.inputs[applied[0].column]
    earlier = known.get(reference.number)
    reference_rad = math.radians(earlier.angle_deg) if earlier and not earlier.changes(adc, reference) else 0.0
    corrections = []
    for source, factor in zip(applied, factors, strict=True):
        wire = adc.inputs[source.column]
        angle_deg = math.degrees(cmath.phase(factor / factors[0] * cmath.rect(1, reference_rad)))
        if abs(abs(factor) - 1) > MOST_GAIN_ERROR_PU:
            raise UnfitSource(f"{wire.id} reads {abs(source.phasor / factor):.5g}, not {abs(source.phasor):.5g}. "
                              "Give the rms value at the relay's terminals, and check front_end and gain.")
        if abs(angle_deg) > MOST_ANGLE_DEG:
            remedy = "One of the two is reversed" if abs(angle_deg) > 170 else "Check the phases and the angles given"
            raise UnfitSource(f"{wire.id} is {-angle_deg:.1f}° from where it should be against {reference.id}. "
                              f"{remedy}.")
        corrections.append(Correction(
            input=wire.number, adc=adc.chip, front_end=wire.front_end, gain=wire.gain, frequency_hz=adc.line_hz,
            coupling_hz=adc.coupling_hz, factor=round(abs(factor), 6), angle_deg=round(angle_deg, 4) + 0.0,
            date=f"{datetime.now(UTC):%Y-%m-%d}",
        ))
    return corrections
