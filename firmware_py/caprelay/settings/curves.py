"""Standard time curves."""

from __future__ import annotations

from typing import Literal, NamedTuple

CurveName = Literal[
    "definite", "iec-standard", "iec-very", "iec-extremely", "iec-long", "ieee-moderately", "ieee-very",
    "ieee-extremely",
]


class Curve(NamedTuple):
    """Operate in k / (M^a - 1) + c, and reset in tr / (1 - M^2), each times the multiplier."""

    k_s: float
    c_s: float
    exponent: float
    reset_s: float

    def operate_s(self, multiple: float) -> float:
        return float(self.k_s / (multiple**self.exponent - 1) + self.c_s)


# IEC 60255-151 and IEEE C37.112. The IEC gives no reset constants; these are the ones in common use.
CURVES: dict[str, Curve] = {
    "iec-standard": Curve(0.14, 0.0, 0.02, 9.7),
    "iec-very": Curve(13.5, 0.0, 1.0, 43.2),
    "iec-extremely": Curve(80.0, 0.0, 2.0, 58.2),
    "iec-long": Curve(120.0, 0.0, 1.0, 120.0),
    "ieee-moderately": Curve(0.0515, 0.114, 0.02, 4.85),
    "ieee-very": Curve(19.61, 0.491, 2.0, 21.6),
    "ieee-extremely": Curve(28.2, 0.1217, 2.0, 29.1),
}

# How long a capacitor stands a voltage in per unit of its rating: IEC 60871-1 to 1.3, IEEE 1036 above.
CAPACITOR_WITHSTAND = ((1.15, 1800.0), (1.2, 300.0), (1.3, 60.0), (1.4, 15.0), (1.7, 1.0), (2.0, 0.25), (2.2, 0.1))
