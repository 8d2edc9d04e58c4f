"""What each method says of the lab's bank, beside what was really done to it."""

from __future__ import annotations

from collections import Counter
from typing import Any, NamedTuple

from caprelay.lab.bank import LabBank
from caprelay.relay.events import LOCATED_TYPES
from caprelay.relay.published.methods import EVENT_TYPE, METHODS

OURS = "caprelay"
_PATIENCE_S = 2.0  # a method that is behind may still answer within this


class Row(NamedTuple):
    name: str
    kind: str
    says: str
    level: str
    verdict: str
    delay_s: float | None


def _listed(elements: Counter[str], fuses: Counter[str]) -> str:
    parts = [f"{label.replace('-', ' ')}\u00a0×\u00a0{count}" for label, count in sorted((+elements).items())]
    parts += [f"{label.replace('-', ' ')} fuse\u00a0×\u00a0{count}" for label, count in sorted((+fuses).items())]
    return ", ".join(parts) or "nothing"


class Comparison:
    def __init__(self, bank: LabBank) -> None:
        self._bank = bank
        self._first_report_s: dict[str, float] = {}  # of each method, since the last failure

    def note(self, event: dict[str, Any]) -> None:
        if event["type"] in LOCATED_TYPES:
            method = OURS
        elif event["type"] == EVENT_TYPE:
            method = event["method"]
        elif event["type"] == "alarm":
            method = event["element"].removesuffix(" alarm")
        else:
            return
        if self._first_report_s.get(method, -1.0) < self._bank.last_failure_s:
            self._first_report_s[method] = event["reported_s"]

    def _row(self, key: str, name: str, kind: str, says: str, verdict: str) -> Row:
        failed_s, reported_s = self._bank.last_failure_s, self._first_report_s.get(key, -1.0)
        if verdict in ("missed", "masked") and self._bank.time_s - failed_s < _PATIENCE_S:
            verdict = "waiting"
        level = {"right": "ok", "detects": "ok", "waiting": "wait", "missed": "alarm", "masked": "alarm",
                 "unsure": "alarm"}.get(verdict, "trip")
        answered = level == "ok" and 0 <= failed_s <= reported_s
        return Row(name, kind, says, level, verdict, round(reported_s - failed_s, 4) if answered else None)

    def state(self, zone: dict[str, Any]) -> dict[str, Any]:
        """`zone` is the bank's part of the relay's status."""
        elements, fuses = self._bank.truth()

        def judge(found: Counter[str], blown: Counter[str]) -> str:
            if found - elements or blown - fuses:
                return "wrong"
            return "missed" if elements - found or fuses - blown else "right"

        places = zone["locator"]["locations"]
        found, blown = (Counter({place["label"]: place[key] for place in places}) for key in ("total", "fuses_blown"))
        verdict, says = judge(found, blown), _listed(found, blown)
        if zone["flags"].get("unexplained") and verdict != "wrong":
            verdict, says = "unsure", "an unexplained step" if says == "nothing" else f"{says}, and an unexplained step"
        rows = [self._row(OURS, OURS, "change detection", says, verdict)]
        for name, method in zone.get("published", {}).items():
            totals = Counter[str](method["totals"])
            rows.append(self._row(name, METHODS[name].title, "published", _listed(totals, Counter()),
                                  judge(totals, Counter())))
        for name in zone.get("unbalance", {}):
            raised = any(flag.startswith((f"{name} alarm", f"{name} slow", f"{name} fast"))
                         for flag in (*zone["alarms"], *zone["trips"]))
            verdicts = ("masked", "detects") if elements or fuses else ("right", "false alarm")
            rows.append(self._row(name, f"{name} unbalance", "conventional", "alarm, with no count" if raised
                                  else "nothing", verdicts[raised]))
        return {"truth": _listed(elements, fuses), "methods": [row._asdict() for row in rows]}
