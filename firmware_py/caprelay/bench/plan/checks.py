"""One judged quantity, and the wording of its figures."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple

Verdict = Literal["pass", "fail", "skip"]

UNSEEN = "not judged: this rig senses contacts only"
UNSEEN_SHORT = "not seen by this rig"


class Row(NamedTuple):
    """A check in a few words for each column of the report."""

    quantity: str
    expected: str
    measured: str
    deviation: str = ""


@dataclass(frozen=True)
class Check:
    expected: str
    measured: str
    verdict: Verdict
    row: Row
    track: str | None = None  # where on the timeline the window belongs
    window_s: tuple[float, float] | None = None
    value: float | None = None  # the measured time in seconds, or a ramp's level
    nominal: float | None = None
    cause: str | None = None  # of a failure, in whole sentences

    def judged(self, passed: bool, measured: str, short: str, deviation: str = "", **more: Any) -> Check:
        """With what was measured, in full and for its row. `more` sets other fields."""
        return replace(self, measured=measured, verdict="pass" if passed else "fail",
                       row=self.row._replace(measured=short, deviation=deviation), **more)

    def as_dict(self) -> dict[str, Any]:
        deviation = None if self.value is None or self.nominal is None else round(self.value - self.nominal, 9)
        return {"expected": self.expected, "measured": self.measured, "verdict": self.verdict, "value": self.value,
                "nominal": self.nominal, "deviation": deviation, "cause": self.cause}


def seconds_text(time_s: float) -> str:
    return f"{time_s * 1e3:.1f} ms" if abs(time_s) < 1 else f"{time_s:.4f} s"


def amount_text(value: float, unit: str, sign: str = "") -> str:
    return f"{value:{sign}.6g}{'' if unit == '°' else ' '}{unit}"


def share_text(value: float, nominal: float) -> str:
    return f"{(value - nominal) / abs(nominal) * 100:+.2f} %"


def time_deviation_text(time_s: float, nominal_s: float) -> str:
    gap = ("+" if time_s >= nominal_s else "") + seconds_text(time_s - nominal_s)
    return f"{share_text(time_s, nominal_s)}, {gap}" if nominal_s else gap
