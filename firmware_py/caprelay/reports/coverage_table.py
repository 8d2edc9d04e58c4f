"""The list of what trips for each kind of fault, and of what trips a sound bank, in words."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import groupby
from typing import Any

from caprelay.bank.thresholds import GROSS_STRESS_PU
from caprelay.relay.protection.coverage import FLASHOVER, IN_SERVICE
from caprelay.relay.protection.lookalikes import (
    EARTH_FAULT,
    LOOSE_CONNECTION,
    LOOSE_ELEMENTS,
    MAGNIFIED,
    NO_NULL,
    OPEN_POLE,
    SAG,
    SHORTED_UNIT,
    STANDING_PU,
    WRONG_RATIO,
)

HEADS = ("Fault", "Trips", "Not covered")
NOTE = (f"Flashovers and blown fuses count once they put healthy units above {GROSS_STRESS_PU:g} of their rating at "
        "nominal voltage. A case is covered only if it trips with a margin, so some of the others trip too, "
        "as do those that the locator can count, by the stress trip. Each case is a fault at one place.")
LOOKALIKES = "These read as a fault does, and trip a sound bank:"
_LOOKALIKE_WORDS = {
    WRONG_RATIO: "A wrong ratio, with {}. Prove the ratios before arming the trip.",
    SAG: "An input that sags in service, with {}.",
    MAGNIFIED: f"A wrong ratio, with {{}}, if one location stands {STANDING_PU:.0%} from the others, "
               "or the bus is unbalanced by as much.",
    EARTH_FAULT: "A ground fault that stays on an ungrounded system. Wire va, vb and vc, or v3v0 or vod, "
                 "and do not trip on 59NT.",
    OPEN_POLE: "A pole of the breaker, or a phase of the supply, that stays open for longer than the unbalance "
               "trip's delay.",
    NO_NULL: f"One location that stands {STANDING_PU:.0%} from the others, since no null can be taken. Wire a phase "
             "voltage or current.",
    SHORTED_UNIT: "A shorted unit whose external fuse takes longer to blow than the unbalance trip's delay.",
    LOOSE_CONNECTION: f"A loose connection that reads as {LOOSE_ELEMENTS} failed elements, and outlasts the delay of "
                      "the trip from counted failures.",
}


def _spans(sizes: Sequence[int]) -> str:
    runs = [[size for _, size in run] for _, run in groupby(enumerate(sorted(sizes)), lambda pair: pair[1] - pair[0])]
    return " or ".join(f"{run[0]} to {run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)


def _gaps(row: dict[str, Any]) -> str:
    if not row["trips"]:
        return "all"
    if row["cases"] is None:
        return ", ".join(case["location"] for case in row["uncovered"])
    sizes = {case["size"] for case in row["uncovered"]}
    noun = ("group", "bridged") if row["fault"] == FLASHOVER else ("unit", "open")
    return (f"{len(row['uncovered'])} of {row['cases']} cases, with {_spans(list(sizes))} {noun[0]}"
            f"{'s' * (sizes != {1})} {noun[1]}") if sizes else ""


def _trips(row: dict[str, Any]) -> str:
    delay = "" if row["delay_s"] is None else f" within {row['delay_s']:g} s"
    return ", ".join(row["trips"]) + delay or "nothing"


def coverage_rows(rows: Sequence[dict[str, Any]]) -> list[tuple[str, str, str]]:
    """Lost inputs that have the same effect share a row."""
    merged: dict[tuple[str, str, str, str], list[str]] = {}
    for row in rows:
        condition = "lost" if row["lost"] else "" if row["condition"] == IN_SERVICE else row["condition"]
        merged.setdefault((row["fault"], condition, _trips(row), _gaps(row)), []).append(row["lost"])
    return [(f"{fault}, with {' or '.join(lost)} lost" if condition == "lost" else f"{fault} {condition}".strip(),
             trips, gaps) for (fault, condition, trips, gaps), lost in merged.items()]


def lookalike_sentences(rows: Sequence[dict[str, Any]]) -> list[str]:
    """Inputs that have the same limits share a sentence."""
    merged: dict[tuple[str, float | None, float | None], list[str]] = {}
    for row in rows:
        merged.setdefault((row["cause"], row["reads_below"], row["reads_above"]), []).append(row["input"])
    sentences = []
    for (cause, low, high), roles in merged.items():
        limits = " or ".join(f"{factor:.0%} or {side}" for factor, side in ((low, "less"), (high, "more")) if factor)
        named = " or ".join(filter(None, roles))
        sentences.append(_LOOKALIKE_WORDS[cause].format(f"{named} reading {limits} of its true value"))
    return sentences
