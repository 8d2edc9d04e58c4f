"""A relay that gets no samples, for the commands that only describe one."""

from __future__ import annotations

from caprelay.common.samples import MAX_SAMPLES_PER_CYCLE, Channel, Layout
from caprelay.relay.relay import Relay
from caprelay.settings.file import Settings


def idle_relay(settings: Settings) -> Relay:
    analog = dict.fromkeys(wire.id for wire in settings.analog_wires())
    status = tuple(dict.fromkeys(wire.id for wire in settings.status_wires()))
    rate_hz = MAX_SAMPLES_PER_CYCLE * settings.frequency_hz
    return Relay(settings, Layout(settings.origin, rate_hz, tuple(map(Channel, analog)), status))
