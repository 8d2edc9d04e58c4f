"""Locates the steps that come before the locator is armed, which in a short record is all of them.

A replay can look ahead, as a running relay cannot. A step that comes once the locator is armed is left to it, and
after any other it is made to learn again, so that no step is counted twice.
"""

from __future__ import annotations

import heapq
import itertools
import logging
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from caprelay.common.errors import InputError
from caprelay.common.samples import Block, Floats, Layout, Source
from caprelay.relay.events import LOCATED_TYPES, Event, Finding, place_of
from caprelay.relay.offline.residuals import Residuals, can_locate
from caprelay.relay.offline.stretches import Stretch, StretchFinder
from caprelay.relay.offline.verdict import LEAST_ELEMENTS, OVER_NOTHING, StepJudge, Verdict
from caprelay.relay.relay import Relay
from caprelay.settings.bank_zone import BankZone

OPENING_S = 3.0
_WINDOWS_PER_CYCLE = 8
_LOOKS_CYCLES = (4, 10)  # after a step, before all that follows is used. The locator needs 13 to arm
_WATCHED_CYCLES = 5  # a shorter stretch could not have held a step
_TRANSFORMER_ERROR = 0.007  # turns a move of the bus into a residual
_CVT_RAD_PER_PU = 0.15  # of frequency, by which one CVT differs from the next
_FREQUENCY_ERROR_PU = 5e-5
_WORTH_TELLING = 0.75  # elements, of a step that is not counted. The inputs' own wander makes smaller ones
_UNDONE_SHARE = 0.25  # of a step, at most, is left when it has gone
# Between a record and its reference, in per unit of capacitance: the air's temperature, and on a calm day and in sun
# that of one location against another.
_AIR_PU, _CALM_PU, _SUN_PU = 0.01, 7e-5, 1.5e-3
_SAME_SUN_H = 2.0

log = logging.getLogger(__name__)


def read_opening(source: Source) -> tuple[Block, Iterator[Block]]:
    """The first seconds as one block, and all the blocks from the first."""
    layout, blocks = source.layout, iter(source.blocks())
    n_samples, n_held = round(OPENING_S * layout.rate_hz), 0
    held: list[Block] = []
    while n_held < n_samples and (block := next(blocks, None)) is not None:
        held.append(block)
        n_held += len(block)
    analog = np.concatenate([np.empty((0, len(layout.analog))), *(block.analog[:n_samples] for block in held)])
    status = np.concatenate([np.empty((0, len(layout.status)), np.uint8),
                             *(block.status[:n_samples] for block in held)])
    return Block(analog[:n_samples], status[:n_samples]), itertools.chain(held, blocks)


def _reference_stretch(residuals: Residuals, source: Source) -> Stretch:
    stretches = StretchFinder(residuals, source.layout, _WINDOWS_PER_CYCLE).find(read_opening(source)[0])
    if not stretches:
        raise InputError(f"{source.layout.name}: its first {OPENING_S:g} s have no two steady cycles with bank "
                         f"{residuals.zone.name!r} in service, so it cannot be the reference. Choose another.")
    return stretches[0]


def _hours_apart(one: Layout, other: Layout) -> float:
    """In the time of day; 0 if either has no date."""
    hours = (one.start_utc - other.start_utc).total_seconds() / 3600 if one.start_utc and other.start_utc else 0.0
    return abs((hours + 12) % 24 - 12)


class _Bank:
    def __init__(self, opening: Opening, zone: BankZone, block: Block, reference: Source | None) -> None:
        self._opening, self._relay, self._zone, self._block = opening, opening.relay, zone, block
        self._residuals = Residuals(zone)
        self._cycle = round(self._relay.layout.rate_hz / zone.bank.frequency_hz)
        self._finder = StretchFinder(self._residuals, self._relay.layout, _WINDOWS_PER_CYCLE)
        self._stretches = stretches = self._finder.find(block)
        self._reference = reference and _reference_stretch(self._residuals, reference)
        self._in_another_sun = bool(reference and _hours_apart(reference.layout, self._relay.layout) > _SAME_SUN_H)
        self._gone_by = 0  # the stretch with which the last passing step ended
        self.was_watched = bool(stretches and self._reference) or sum(each.n_cycles
                                                                      for each in stretches) >= _WATCHED_CYCLES
        if stretches and self._reference:
            opening.at(0, partial(self._examine, self._reference, 0))
        for at, (before, after) in enumerate(itertools.pairwise(stretches), 1):
            if self._size(before, after) >= LEAST_ELEMENTS:
                opening.at(max(0, before.end - self._cycle // 2), partial(self._examine, before, at))

    def hidden_elements(self) -> float:
        """How large a step the noise could hide, with four cycles before it."""
        longest = max(self._stretches, key=lambda each: each.n_cycles)
        variance = longest.scatter * (2 * longest.variance_share + 1 / _LOOKS_CYCLES[0])
        signatures = self._residuals.per_element[self._residuals.per_element.any(axis=1)]
        return float(np.sqrt(OVER_NOTHING / (signatures**2 / np.maximum(variance, 1e-12)).sum(axis=1).min()))

    @cached_property
    def _judge(self) -> StepJudge:
        return StepJudge(self._residuals)

    def _size(self, before: Stretch, after: Stretch) -> float:
        return float(self._residuals.size_elements(after.residual - before.residual))

    def _covariance(self, before: Stretch, after: Stretch, apart_pu: float = _CALM_PU) -> Floats:
        residuals, n_free = self._residuals, before.n_cycles + after.n_cycles - 2
        pooled = ((before.n_cycles - 1) * before.scatter + (after.n_cycles - 1) * after.scatter) / n_free
        # As in Student's t, few cycles may show less noise than there is.
        noise = (1 + 3 / n_free) * sum(np.maximum(pooled, each.scatter) * each.variance_share
                                       for each in (before, after))
        moved = _TRANSFORMER_ERROR * np.abs(after.waves - before.waves)
        moved[residuals.drive] = np.hypot(moved[residuals.drive],
                                          _CVT_RAD_PER_PU * (after.frequency_pu - before.frequency_pu))
        thermal = (apart_pu, _AIR_PU) if before is self._reference else (0.0, _FREQUENCY_ERROR_PU)
        return np.diag(noise) + residuals.input_covariance(moved) + residuals.thermal_covariance(*thermal)

    def _look(self, before: Stretch, whole: Stretch) -> tuple[Verdict, int]:
        """The verdict from as little of the stretch as settles it, and the last sample that it used."""
        for n_cycles in _LOOKS_CYCLES if before is not self._reference else ():
            rows = slice(whole.first, whole.first + n_cycles * self._cycle)
            if rows.stop + self._cycle < whole.end:
                for part in self._finder.find(Block(self._block.analog[rows], self._block.status[rows]))[:1]:
                    verdict = self._judge.judge(part.residual - before.residual, self._covariance(before, part))
                    if verdict.counts and len(verdict.candidates) == 1 and self._size(part, whole) < LEAST_ELEMENTS / 2:
                        return verdict, rows.stop - 1
        return self._judge.judge(whole.residual - before.residual, self._covariance(before, whole)), whole.end - 1

    def _learn_again(self) -> None:
        self._relay.recount(self._zone.name, self._zone.circuit.locations[0].label, 0)

    def _examine(self, before: Stretch, at: int) -> None:
        """Called just before the step from `before` to stretch number `at`."""
        opening, after, name = self._opening, self._stretches[at], self._zone.name
        if 0 < at <= self._gone_by or self._relay.status()["zones"][name]["locator"]["armed"]:
            return
        is_seen = before is not self._reference and after.first - before.end < 2 * self._cycle
        onset = 0 if before is self._reference else (before.end + min(after.first, before.end + self._cycle // 4)) // 2
        notes: dict[str, Any] = {} if is_seen else {"onset_unseen": True}
        self._judge.explainer.restore(self._relay.checkpoint()[1]["zones"][name]["signals"]["tallies"])
        verdict, reported = self._look(before, after)
        if not verdict.is_clear and (before is not self._reference or verdict.size_elements < _WORTH_TELLING):
            return
        self._learn_again()  # or it could arm just in time to report this step too
        opening.at(after.first, self._learn_again)
        if before is not self._reference and self._passes(before, at, onset, verdict):
            return
        step = after.residual - before.residual
        if before is self._reference:
            if not self._judge.judge(step, self._covariance(before, after, _SUN_PU)).is_clear:
                notes["sun_could_do_it"] = True
                log.warning("%s: differs from its reference by no more than sun on one location can do. Believe it "
                            "if both were recorded at night or under cloud; `caprelay history` can tell.", name)
            verdict = self._look(before, after)[0]  # the judge counts its last verdict
            if "sun_could_do_it" in notes and self._in_another_sun:
                verdict = replace(verdict, counts={}, reason="the reference is of another time of day, so sun could "
                                  "explain it too")
        if vt := self._residuals.lone_vt(step, before.waves, after.waves):
            findings = [self._judge.unexplained(verdict, f"the bus voltage {vt} moved alone, which points to its VT")]
        elif verdict.counts:
            findings = self._judge.count(verdict, **notes)
        else:
            findings = [self._judge.unexplained(verdict, verdict.reason, **notes)]
        for finding in findings:
            self._report(finding, onset, reported, after)

    def _passes(self, before: Stretch, at: int, onset: int, verdict: Verdict) -> bool:
        """Whether the next step takes this one back. If so, that is all that is told of either."""
        limit = max(LEAST_ELEMENTS, _UNDONE_SHARE * verdict.size_elements)
        if at + 1 == len(self._stretches) or self._size(before, gone := self._stretches[at + 1]) >= limit:
            return False
        # A failure in the other section takes the residual back too, but moves the phase current the same way again.
        drive = self._residuals.drive
        out, back = np.diff([each.waves[drive] for each in (before, self._stretches[at], gone)], axis=0)
        if self._residuals.is_current[drive].all() and np.linalg.norm(back - out) < np.linalg.norm(out) / 2:
            return False
        self._gone_by = at + 1
        lasted_s = round((gone.first - onset) / self._relay.layout.rate_hz, 4)
        self._opening.at(self._stretches[at].end - self._cycle // 2, self._learn_again)
        self._opening.at(gone.first, self._learn_again)
        if verdict.size_elements < _WORTH_TELLING:
            return True
        self._opening.tell(Finding("passing_step", self._zone.name, {
            "cause": "unknown", "lasted_s": lasted_s, "size_elements": round(verdict.size_elements, 2),
            "message": f"a step of {verdict.size_elements:.1f} elements came and went, after {lasted_s:g} s"}),
            onset, min(gone.end - 1, gone.first + 2 * self._cycle))
        return True

    def _report(self, finding: Finding, onset: int, reported: int, after: Stretch) -> None:
        opening, fields = self._opening, finding.fields
        opening.tell(finding, onset, reported)
        if finding.type not in LOCATED_TYPES:
            return
        # The core acts at its next tick, which the end of a record would not bring.
        counted_at = min(reported - self._cycle, after.first + _LOOKS_CYCLES[-1] * self._cycle)
        opening.at(counted_at, partial(self._relay.recount, self._zone.name, place_of(fields, "-"), fields["count"],
                                       fuses=finding.type == "fuse_blown"))
        confirmed = max(reported, onset + round(self._zone.locator.confirm_s * self._relay.layout.rate_hz))
        opening.tell(Finding("failure_confirmed", finding.zone, fields | {"of": finding.type}), onset, confirmed)


class Opening:
    """Feeds a relay, and adds the events of the steps that its locators are too late for."""

    def __init__(self, relay: Relay, block: Block, reference: Source | None = None) -> None:
        self.relay = relay
        self._due: list[tuple[int, int, Callable[[], object]]] = []
        self._order, self._n_fed = itertools.count(), 0
        self._told: list[Event] = []
        banks = {zone.name: _Bank(self, zone, block, reference) for zone in relay.settings.banks if can_locate(zone)}
        # By bank, where the opening could show a step at all.
        self.hidden_elements = {name: bank.hidden_elements() for name, bank in banks.items() if bank.was_watched}

    def at(self, n_samples: int, action: Callable[[], object]) -> None:
        """Act once so many samples have been fed."""
        heapq.heappush(self._due, (n_samples, next(self._order), action))

    def tell(self, finding: Finding, onset: int, reported: int) -> None:
        self.at(reported + 1, lambda: self._told.append(self.relay.event(finding, reported, onset)))

    def process(self, block: Block) -> Iterable[Event]:
        events, first = [], self._n_fed
        while self._due and self._due[0][0] <= first + len(block):
            rows = slice(self._n_fed - first, max(self._n_fed, self._due[0][0]) - first)
            events += self.relay.process(Block(block.analog[rows], block.status[rows]))
            self._n_fed = first + rows.stop
            heapq.heappop(self._due)[2]()
            events += self._told
            self._told.clear()
        rest, self._n_fed = slice(self._n_fed - first, None), first + len(block)
        return events + self.relay.process(Block(block.analog[rest], block.status[rest]))
