"""Turns the locator's reports into events."""

from __future__ import annotations

import cmath
import math
from itertools import islice, product
from typing import Any

from caprelay.locator.judge import Outcome
from caprelay.locator.ledger import Cause
from caprelay.locator.packing import Ending, News, unpack_entry, unpack_step
from caprelay.relay.events import Finding, counted, duration_text
from caprelay.relay.locator_design import LocatorDesign
from caprelay.relay.miswiring import explain_miswiring
from caprelay.settings.bank_zone import BankZone

Counts = dict[int, int]  # new failures at each location; negative for fuses

_MOST_CANDIDATES = 12
_AT_AN_INPUT = (Cause.VT_RATIO, Cause.INPUT_RATIO)
_REASONS = {
    Outcome.NOTHING_FITS: "no set of failures fits it",
    Outcome.SEVERAL_FIT: "more than one set of failures fits it",
    Outcome.DRIFT_FITS: "the baseline is too old or unsure, so drift could explain it too",
    Outcome.BUS_MOVED: "the bus moved with it, so transformer errors could explain it too",
    Outcome.ONE_VT_MOVED: "one bus voltage moved alone, which points to its VT",
    Outcome.VT_FITS: "an error in one bus VT fits it better than failures do, and the bus is too restless to tell",
    Outcome.MAYBE_SWITCHED: "the bus level moved with it, and no breaker status says whether the bank was switched",
    Outcome.REPAIR_FITS: "it undoes counted failures, as a repair would; if so, run `caprelay repaired`",
    Outcome.OLD_REPAIR_FITS: "it looks like a repair of failures that were never counted, made while the bank was off",
    Outcome.INPUT_SILENT: "an input lost all its standing unbalance, as it does when its CT or VT is disconnected",
    Outcome.CREEP_GONE: "it undoes a creep that was too fast for the weather, as of a loose connection or leakage",
    Outcome.EITHER_WAY: "no wired channel tells a new failure from an earlier step that has gone",
}
_ENDINGS = {
    Ending.RECOVERED: "the step has gone",
    Ending.RECOVERED_WHILE_OFF: "the step went while the bank or the relay was off, as after a repair",
    Ending.PERHAPS_RECOVERED: "the step has gone, or a failure elsewhere hides it",
    Ending.MISREAD: "a longer look reads the step differently",
}


def _kind(count: int) -> str:
    return "fuse_blown" if count < 0 else "element_failure"


def _notes(report: dict[str, Any]) -> dict[str, bool]:
    return {key: True for key in ("onset_unseen", "at_least") if report[key]}


def _counts(entry: dict[str, Any]) -> Counts:
    return {int(part["location"]): int(part["count"]) for part in entry["parts"][: int(entry["n_parts"])]}


class LocatorDecoder:
    def __init__(self, zone: BankZone, design: LocatorDesign) -> None:
        self._zone, self._design, self._groups = zone, design, design.groups

    def __call__(self, code: int, values: list[float]) -> list[Finding]:
        if code == News.INPUTS_REFUSED:
            return [self._finding("alarm", element="wiring", message=explain_miswiring(self._zone, values))]
        if code == News.UNEXPLAINED:
            return [self._step(unpack_step(values))]
        report = unpack_entry(values)
        entry = report["entry"]
        if code == News.STANDS:
            return self._stands(report)
        if code == News.CONFIRMED:
            return self._located(report, "failure_confirmed") + self._other_reading(entry)
        if code == News.GONE:
            return self._gone(report)
        n_repeats, fields = int(report["n_repeats"]), self._passing(entry)
        if code == News.REPEATS:
            del fields["lasted_s"], fields["size_elements"]
            return [self._finding("alarm", **{**fields, "element": "intermittent", "repeats": n_repeats, "message": (
                f"{n_repeats} steps have come and gone, the last like {self._resemblance(entry)}. Further ones are "
                "only tallied. Inspect the bank and its inputs")})]
        return [self._finding("passing_step", **{**fields, "repeats": n_repeats, "message": (
            f"{counted(n_repeats, 'step')} came and went in all, the last like {self._resemblance(entry)}")})]

    def _finding(self, kind: str, **fields: Any) -> Finding:
        return Finding(kind, self._zone.name, fields)

    def _place(self, k: int) -> dict[str, Any]:
        """Of locations that look alike, what they have in common."""
        first, *others = (self._zone.circuit.locations[member]._asdict() for member in self._groups[k])
        return {key: value if all(other[key] == value for other in others) else None for key, value in first.items()}

    def _candidates(self, rows: list[Counts], kind: str | None = None) -> list[list[dict[str, Any]]]:
        places = self._zone.circuit.locations
        candidates = (
            [{"type": kind or _kind(count), **({"of": _kind(count)} if kind else {}), **places[k]._asdict(),
              "count": abs(count)} for k, count in zip(members, counts.values(), strict=True)]
            for counts in rows if counts for members in product(*(self._groups[k] for k in counts))
        )
        return list(islice(candidates, _MOST_CANDIDATES))

    def _unexplained(self, report: dict[str, Any], reason: str, candidates: list[Any], **fields: Any) -> Finding:
        return self._finding("unexplained_step", reason=reason, size_elements=round(report["size_elements"], 2),
                             candidates=candidates, **_notes(report), **fields)

    def _step(self, step: dict[str, Any]) -> Finding:
        *rows, gone = ({k: int(count) for k, count in enumerate(row) if count}
                       for row in (*step["counts"][: int(step["n_candidates"])], step["gone"]))
        return self._unexplained(step, _REASONS[Outcome(int(step["outcome"]))],
                                 self._candidates(rows) + self._candidates([gone], "failure_withdrawn"))

    def _located(self, report: dict[str, Any], kind: str | None = None, **fields: Any) -> list[Finding]:
        """One event for each place that the wiring tells from all others."""
        entry = report["entry"]
        return [
            self._finding(kind or _kind(count), **self._place(k), count=abs(count), total=int(total),
                          **({"of": _kind(count)} if kind else {}), **_notes(entry), **fields)
            for (k, count), total in zip(_counts(entry).items(), report["totals"], strict=False)
            if len(self._groups[k]) == 1
        ]

    def _other_reading(self, entry: dict[str, Any]) -> list[Finding]:
        if entry["place"] < 0:
            return []
        like = self._resemblance(entry)
        return [self._unexplained(entry, f"no wired channel tells these failures from {like}, so they cannot trip",
                                  self._candidates([_counts(entry)]), resembles=like)]

    def _stands(self, report: dict[str, Any]) -> list[Finding]:
        entry = report["entry"]
        cause, counts = Cause(int(entry["cause"])), _counts(entry)
        if cause == Cause.FAILURES:
            alike = self._candidates([{k: count for k, count in counts.items() if len(self._groups[k]) > 1}])
            unsure = [self._unexplained(entry, _REASONS[Outcome.SEVERAL_FIT], alike)] if alike else []
            return self._located(report) + unsure
        if cause == Cause.UNKNOWN:
            return [self._unexplained(entry, _REASONS[Outcome(int(entry["outcome"]))], self._candidates([counts]))]
        if cause == Cause.VT_RATIO:
            return [self._vt_alarm(entry)]
        like = self._resemblance(entry)
        if cause != Cause.LEAKAGE:
            reason = f"it looks like {like}, but failures fit it too" if counts else _REASONS[Outcome.NOTHING_FITS]
            return [self._unexplained(entry, reason, self._candidates([counts]), resembles=like)]
        what = "stopped, after it had grown unnoticed" if entry["amount"].imag > 0 else "come and stayed"
        alarm = self._finding("alarm", element="leakage", **self._place(int(entry["place"])), message=(
            f"a resistive current of {self._leakage_a(entry):.2g} A has {what}. Inspect the insulators"))
        if not counts:
            return [alarm]
        return [alarm, self._unexplained(entry, f"it looks like {like}, but failures fit it too",
                                         self._candidates([counts]), resembles=like)]

    def _gone(self, report: dict[str, Any]) -> list[Finding]:
        entry = report["entry"]
        withdrawn = [] if entry["cause"] != Cause.FAILURES or not entry["announced"] else self._located(
            report, "failure_withdrawn", lasted_s=round(entry["lasted_s"], 4), was_confirmed=bool(entry["settled"]),
            reason=_ENDINGS[Ending(int(report["ending"]))],
            **({} if report["ending"] == Ending.MISREAD else {"cause": self._cause(entry)}))
        return withdrawn or [self._finding("passing_step", **self._passing(entry), message=(
            f"a step like {self._resemblance(entry)} came and went in {duration_text(entry['lasted_s'])}"))]

    def _input(self, entry: dict[str, Any]) -> dict[str, str]:
        role = self._zone.balance.roles[int(entry["place"])]
        return {"input": role, "channel": self._zone.inputs[role].id}

    def _vt_alarm(self, entry: dict[str, Any]) -> Finding:
        wire, gain = self._input(entry), 1 / (1 - entry["amount"])
        change_pu = abs(gain) - 1
        return self._finding(
            "alarm", element="vt_ratio", **wire, change_pu=round(change_pu, 5),
            change_deg=round(math.degrees(cmath.phase(gain)), 3),
            message=(f"{wire['input']} ({wire['channel']}) reads {abs(change_pu):.2%} "
                     f"{'higher' if change_pu > 0 else 'lower'} than before, while the bank and the other VTs have not "
                     "moved. Inspect that VT and its wiring: a CVT may have a punctured element"))

    def _leakage_a(self, entry: dict[str, Any]) -> float:
        return float(abs(entry["amount"]) * self._design.phase_share[int(entry["place"])] * self._zone.circuit.base_a)

    def _location(self, entry: dict[str, Any]) -> int | None:
        if entry["cause"] not in _AT_AN_INPUT and entry["place"] >= 0:
            return int(entry["place"])
        counts = _counts(entry)
        return next(iter(counts)) if entry["cause"] == Cause.FAILURES and len(counts) == 1 else None

    def _cause(self, entry: dict[str, Any]) -> str:
        """The likeliest cause of a step, given that it was no failure."""
        k = self._location(entry)
        if entry["cause"] == Cause.LEAKAGE:
            return "leakage"
        if entry["cause"] in _AT_AN_INPUT:
            return "loose connection"
        if k is None:
            return "unknown"
        return "flashover" if self._design.could_be_an_arc(k, entry["amount"].real) else "loose connection"

    def _resemblance(self, entry: dict[str, Any]) -> str:
        cause, k = self._cause(entry), self._location(entry)
        if entry["cause"] in _AT_AN_INPUT:
            return "a loose connection at {input} ({channel})".format(**self._input(entry))
        if k is None:
            return "no one failure"
        places = " or ".join(self._zone.circuit.locations[member].label for member in self._groups[k])
        return f"{'' if cause == 'leakage' else 'a '}{cause} at {places}"

    def _passing(self, entry: dict[str, Any]) -> dict[str, Any]:
        k = self._location(entry)
        where = self._input(entry) if entry["cause"] in _AT_AN_INPUT else {} if k is None else self._place(k)
        return {**where, "cause": self._cause(entry), "lasted_s": round(entry["lasted_s"], 4),
                "size_elements": round(entry["size_elements"], 2)}
