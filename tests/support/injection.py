"""A secondary injection set in software: steady phasors, stepped, through the real core."""

import math

import numpy as np

from caprelay.common.samples import Block, Channel, Layout
from caprelay.relay.relay import Relay
from caprelay.settings.file import parse_settings


class Injector:
    """Every channel carries the healthy bank's phasor unless `inject` is given another."""

    def __init__(self, document, *, rate_hz=4000.0, hz=None, start_rad=0.3, state=None, away_s=0.0, by_message=()):
        self.settings = parse_settings(document)
        self.zone = self.settings.banks[0]
        self.circuit, self.roles = self.zone.circuit, list(self.zone.channels.analog)
        self.rate_hz, self.hz, self.angle_rad = rate_hz, hz or self.settings.frequency_hz, start_rad
        self.healthy = self.circuit.solve(frequency_hz=self.hz).signals
        self.status_ids = tuple(dict.fromkeys(wire.id for wire in self.settings.status_wires()
                                              if wire.id not in by_message))
        channels = tuple(Channel(wire.id) for wire in self.zone.channels.analog.values())
        self.relay = Relay(self.settings, Layout("injection", rate_hz, channels, self.status_ids))
        if state is not None:
            self.relay.restore(state, away_s)
        self.elapsed_s, self.contacts = 0.0, np.zeros(0, np.uint64)

    def scaled(self, roles, factor):
        return {role: self.healthy[role] * factor for role in roles.split()}

    def failed(self, damage, bus_v=None):
        """The phasors of the bank with this damage."""
        return self.circuit.solve(self.circuit.farads(damage), bus_v, self.hz).signals

    def inject(self, seconds, phasors=(), *, harmonics=(), on=("52A",), lost=(), clipped=()):
        """The event dicts, each with `after_s`, its time from the start of this step.

        `harmonics` holds (role, order, rms phasor), `on` the status inputs that are 1, `lost` roles with no samples,
        and `clipped` roles that the converter marks as past its range.
        """
        n_samples = round(seconds * self.rate_hz)
        angles = self.angle_rad + 2 * math.pi * self.hz / self.rate_hz * np.arange(n_samples + 1)
        self.angle_rad, angles = angles[-1] % (2 * math.pi), angles[:-1]
        levels = self.healthy | dict(phasors)
        analog = math.sqrt(2) * np.outer(np.exp(1j * angles), [levels[role] for role in self.roles]).real
        for role, order, phasor in harmonics:
            analog[:, self.roles.index(role)] += math.sqrt(2) * (phasor * np.exp(1j * order * angles)).real
        for role in lost:
            analog[:, self.roles.index(role)] = np.nan
        status = np.tile(np.array([name in on for name in self.status_ids], np.uint8), (n_samples, 1))
        self.contacts = np.zeros(n_samples, np.uint64)
        if clipped:
            self.relay.engine.process(analog, status, self.contacts, sum(1 << self.roles.index(r) for r in clipped))
        events = self.relay.drain() if clipped else self.relay.process(Block(analog, status), self.contacts)
        began_s, self.elapsed_s = self.elapsed_s, self.elapsed_s + n_samples / self.rate_hz
        return [event.as_dict() | {"after_s": event.reported_s - began_s} for event in events]

    def trace(self, contact):
        """A contact's state at each sample of the last step."""
        return (self.contacts >> np.uint64(self.relay.contact_names.index(contact)) & np.uint64(1)).astype(bool)

    def operated_s(self, contact):
        """When, in the last step, a contact was first operated; None if it never was."""
        trace = self.trace(contact)
        return trace.argmax() / self.rate_hz if trace.any() else None

    def status(self):
        return self.relay.status()["zones"][self.zone.name]


def raised(events, kind="trip", but=("failure", "unexplained", "wiring", "blind", "stress")):
    """The conventional elements that alarmed or tripped, such as "50P A", in order."""
    return [" ".join(filter(None, (event["element"], event["phase"], event["section"])))
            for event in events if event["type"] == kind and event["element"] not in but]


def watching(flag):
    """The tables that bring a flag out on a contact called `probe`."""
    return {"outputs": {"contacts": {"probe": {"flags": [flag], "min_time_s": 0}}}}
