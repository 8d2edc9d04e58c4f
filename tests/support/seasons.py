"""Months of a switched bank under sun and clouds, from the circuit's steady state.

Capacitance falls 0.04 % a kelvin. The sun warms each location by up to 10 K at its own hour, and the day's length
follows the season. Clouds last for days. Units differ by a few per cent in their temperature coefficient.
"""

from dataclasses import dataclass, field
from datetime import UTC, datetime

import numpy as np

from caprelay.analysis.trend.readings import DAY_S, HOUR_S, Reading, Readings
from caprelay.bank.branch import Damage
from caprelay.common.samples import Block, Channel, Layout
from caprelay.records.writer import write_record
from caprelay.relay.events import place_of
from caprelay.relay.offline.residuals import Residuals

START_S = datetime(2026, 3, 1, tzinfo=UTC).timestamp()


def at(day, hour=0.0):
    return START_S + day * DAY_S + hour * HOUR_S


def every(hours, days, first_h=6, last_h=21):
    return [at(day, hour) for day in range(days) for hour in np.arange(first_h, last_h + 0.01, hours)]


@dataclass
class Season:
    """`changes` are (time, label, elements): a failure, or with None a repair. `vt_steps` are (time, role, factor)."""

    zone: object
    seed: int = 0
    changes: list = field(default_factory=list)
    vt_steps: list = field(default_factory=list)
    rate_hz: float = 1920

    def __post_init__(self):
        rng = self.rng = np.random.default_rng(self.seed)
        circuit = self.zone.circuit
        self.labels, n = [place.label for place in circuit.locations], len(circuit.locations)
        self._tolerance, self._per_k = 1 + rng.uniform(-0.005, 0.005, n), -4e-4 * (1 + rng.normal(0, 0.015, n))
        self._sunniest_h, self._warming_k = rng.uniform(10, 16, n), rng.uniform(3, 10, n)
        self._wires = self.zone.channels.named
        self._errors = {role: (1 + rng.uniform(-0.005, 0.005)) * np.exp(1j * rng.uniform(0, 0.005))
                        for role in self._wires}
        self._sun, self._air_k = np.ones(800), rng.normal(0, 3, 800)
        for day in range(1, 800):
            self._sun[day] = self._sun[day - 1] if rng.random() < 0.6 else rng.choice([0.1, 0.5, 1, 1])
        analog = tuple(Channel(wire.id, "A" if role[0] == "i" else "V") for role, wire in self._wires.items())
        self.layout = Layout("season", self.rate_hz, analog, ("52A",))

    def failed(self, time_s):
        counts = dict.fromkeys(self.labels, 0)
        for _, label, count in (change for change in self.changes if change[0] <= time_s):
            counts[label] = 0 if count is None else counts[label] + count
        return counts

    def phasors(self, time_s):
        """By role, and the frequency."""
        (day, since_s), rng, circuit = divmod(time_s - START_S, DAY_S), self.rng, self.zone.circuit
        hour, summer = since_s / HOUR_S, np.sin(2 * np.pi * (day - 20) / 365)
        facing = np.cos(np.minimum(np.abs(hour - self._sunniest_h) / (4 + summer), 1) * np.pi / 2)
        sun = self._sun[int(day)] * rng.uniform(0.8, 1) * (0.8 + 0.2 * summer)
        kelvin = (15 * summer + self._air_k[int(day)] + 5 * np.sin((hour - 9) * np.pi / 12)
                  + rng.normal(0, 0.25, len(facing)) + sun * self._warming_k * facing)
        farads = circuit.farads(dict(zip(circuit.locations, map(Damage, self.failed(time_s).values()), strict=True)))
        farads[: len(facing)] *= self._tolerance * (1 + self._per_k * kelvin)
        unbalance = 0.005 * np.exp(1j * rng.uniform(0, 6.28)) * circuit.sequence.conj()
        frequency_hz = self.zone.bank.frequency_hz + rng.normal(0, 0.02)
        signals = circuit.solve(farads, circuit.base_v * rng.uniform(0.98, 1.02) * (circuit.sequence + unbalance),
                                frequency_hz).signals
        gains = {role: factor for since, role, factor in self.vt_steps if since <= time_s}
        return {role: signals[role] * error * gains.get(role, 1) for role, error in self._errors.items()}, frequency_hz

    def samples(self, time_s, seconds):
        """With noise at 70 dB."""
        phasors, frequency_hz = self.phasors(time_s)
        turns = np.exp(2j * np.pi * frequency_hz * np.arange(round(seconds * self.rate_hz)) / self.rate_hz)
        ratings = np.array([max(abs(value), 0.05 * self.zone.circuit.base(role)) for role, value in phasors.items()])
        analog = 2**0.5 * np.outer(turns, list(phasors.values())).real
        return Block(analog + 3e-4 * ratings * self.rng.normal(size=analog.shape), np.ones((len(turns), 1), np.uint8))

    def save(self, folder, time_s, seconds=0.1, **options):
        start = datetime.fromtimestamp(time_s, UTC)
        layout = Layout("", self.rate_hz, self.layout.analog, self.layout.status, start)
        return write_record(folder / f"{start:%y%m%d-%H%M%S}", layout, [self.samples(time_s, seconds)],
                            line_hz=self.zone.bank.frequency_hz, **options)

    def readings(self, times_s):
        """What records at those times would give, without making their samples."""
        zone, residuals, blank, found = self.zone, Residuals(self.zone), np.zeros((len(self.labels), 2)), []
        for time_s in times_s:
            phasors, frequency_hz = self.phasors(time_s)
            for role, derivation in zone.derivations.items():
                phasors = phasors | {role: sum(phasors[source] * factor for source,
                                               factor in derivation.factors().items())}
            frequency_pu = frequency_hz / zone.bank.frequency_hz
            waves = np.array([phasors[role] / zone.circuit.base(role) for role in zone.balance.roles])
            waves = waves / np.where(residuals.is_current, 1j * frequency_pu, 1)
            found.append(Reading(time_s, waves / residuals.level(waves), frequency_pu, blank, blank[:, 0]))
        return Readings.of(found)


def span_s(event):
    return tuple(datetime.fromisoformat(event[end]).timestamp() for end in ("after", "before"))


def mistakes(changes, events, widest_s=2 * DAY_S):
    """The changes that no event gives, and the events that no change accounts for."""
    left, missed = [event for event in events if event["type"] != "failure_confirmed"], []
    for time_s, label, count in changes:
        kind = "repaired" if count is None else "element_failure"
        match = next((event for event in left if (event["type"], place_of(event, "-")) == (kind, label)
                      and count in (None, event["count"])
                      and span_s(event)[0] < time_s <= span_s(event)[1] <= span_s(event)[0] + widest_s), None)
        if match:
            left.remove(match)
        else:
            missed.append(((time_s - START_S) / DAY_S, label, count))
    return missed, left
