"""A stand-in that is fed what a rig's converter has read."""

from __future__ import annotations

from datetime import timedelta

import numpy as np
from numpy.typing import NDArray

from caprelay.bench.programme import Cue
from caprelay.bench.responses import Response, contact_response
from caprelay.bench.stand_in.relay import StandIn
from caprelay.common.samples import Block, Floats, Layout
from caprelay.relay.events import Event, utc_text
from caprelay.relay.relay import Relay


class RunningStandIn:
    """It is set to the outputs' nominal scales, and knows nothing of the path's errors."""

    def __init__(self, cue: Cue, stand_in: StandIn, rate_hz: float) -> None:
        self._cue, self._rate_hz, self._stand_in = cue, rate_hz, stand_in
        channels = tuple(output.channel for output in cue.outputs)
        self._relay = Relay(stand_in.settings, Layout(cue.rig.origin, rate_hz, channels, cue.status), stand_in.extras)
        self._unsaid = stand_in.at_rest(-cue.settle_s)
        self._contacts, self._n_samples = np.zeros(1, np.uint64), 0

    def _retimed(self, event: Event, first_s: float, period_s: float) -> Response:
        onset_s, reported_s = (round(first_s + round(relay_s * self._rate_hz) * period_s, 6)
                               for relay_s in (event.onset_s, event.reported_s))
        start = self._cue.layout.start_utc
        return {**event.as_dict(), "onset_s": onset_s, "reported_s": reported_s,
                "time": utc_text(start + timedelta(seconds=onset_s)) if start else None}

    def process(self, volts: Floats, bits: NDArray[np.int64], first_s: float, period_s: float) -> list[Response]:
        """`first_s` is the time of the relay's first sample ever, and `period_s` its period, on the rig's clock."""
        status = (bits[:, None] >> np.arange(len(self._cue.status)) & 1).astype(np.uint8)
        block = Block(volts / [output.volts_per_unit for output in self._cue.outputs], status)
        contacts = np.concatenate([self._contacts[-1:], np.zeros(len(block), np.uint64)])
        responses = [self._retimed(event, first_s, period_s) for event in self._relay.process(block, contacts[1:])]
        for row in np.flatnonzero(contacts[1:] != contacts[:-1]).tolist():
            before, after = int(contacts[row]), int(contacts[row + 1])
            responses += [contact_response(name, bool(after >> bit & 1), first_s + (self._n_samples + row) * period_s)
                          for bit, name in enumerate(self._relay.contact_names) if (before ^ after) >> bit & 1]
        responses = self._unsaid + [seen for response in responses for seen in self._stand_in.translate(response)]
        self._contacts, self._unsaid, self._n_samples = contacts, [], self._n_samples + len(block)
        return sorted(responses, key=lambda response: response["reported_s"])
