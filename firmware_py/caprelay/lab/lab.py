"""The teaching lab: a choice of simulated banks, one of which a real relay watches."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, ExitStack
from typing import Any, Generic, Literal, Protocol, Self, TypeVar

from pydantic import Field

from caprelay.common.errors import InputError
from caprelay.common.samples import Source
from caprelay.common.tables import Table, validate
from caprelay.lab.bank import SNR_RANGE_DB, LabBank
from caprelay.lab.exercises import exercise_page, exercise_titles
from caprelay.lab.methods import Comparison
from caprelay.relay.events import FOLLOW_UP_TYPES, LOCATED_TYPES
from caprelay.settings.file import Settings


class _Repairable(Protocol):
    def repaired(self, bank: str | None, location: str | None, *, by: str) -> object: ...


R = TypeVar("R", bound=_Repairable)
# Runs a relay on a source for as long as the context lasts, and tells a function of each event.
RunRelay = Callable[[Settings, Source, Callable[[dict[str, Any]], None]], AbstractContextManager[R]]


class _Request(Table):
    """What the page asks for. `name` is the bank, the location or the disturbance."""

    do: Literal["start", "fail", "repair", "disturb", "noise", "sun"]
    name: str = Field("", max_length=200)
    kind: str = Field("element", max_length=20)
    snr_db: float = Field(SNR_RANGE_DB[1], ge=SNR_RANGE_DB[0], le=SNR_RANGE_DB[1])
    on: bool = True


class Lab(Generic[R]):
    """Use it as a context, from one thread at a time. `relay` is what `run_relay` gave for the present bank."""

    # The published methods' findings are left to the table of methods: in noise one makes dozens a second.
    event_types: tuple[str, ...] = (*LOCATED_TYPES, *FOLLOW_UP_TYPES, "passing_step", "unexplained_step", "alarm",
                                    "trip", "cleared", "reset", "repaired")

    def __init__(self, banks: Mapping[str, Settings], run_relay: RunRelay[R]) -> None:
        self._banks, self._run_relay = banks, run_relay
        self._running = ExitStack()

    def __enter__(self) -> Self:
        self._start(next(iter(self._banks)))
        return self

    def __exit__(self, *_: object) -> None:
        self._running.close()

    def _start(self, name: str) -> None:
        bank = LabBank(self._banks[name])
        comparison = Comparison(bank)
        self._running.close()  # first, since a DAC plays one bank at a time
        self.relay: R = self._running.enter_context(self._run_relay(bank.settings, bank, comparison.note))
        self._name, self._bank, self._comparison = name, bank, comparison

    def _change_to(self, name: str) -> str:
        if name not in self._banks:
            raise InputError(f"{name!r} is not a bank of the lab. Use one of: {', '.join(self._banks)}.")
        try:
            self._start(name)
        except InputError:
            self._start(self._name)
            raise
        return "The bank is new and healthy."

    def options(self) -> dict[str, Any]:
        return {"banks": list(self._banks), "bank": self._name, "kinds": self._bank.failure_kinds(),
                "disturbances": {name: kind.title for name, kind in self._bank.disturbances.items()},
                "snr_range_db": SNR_RANGE_DB, "exercises": exercise_titles(),
                "locations": [location.label for location in self._bank.zone.circuit.locations]}

    def inside(self, label: str) -> dict[str, Any]:
        return self._bank.inside(label)

    def exercise(self, name: str) -> str | None:
        return exercise_page(name)

    def _repair(self, label: str) -> str:
        location = self._bank.repair(label)
        self.relay.repaired(None, location.label, by="the lab")
        return f"The bank is switched off while phase {location.name} gets new units."

    def state(self, status: dict[str, Any]) -> dict[str, Any]:
        bank = self._bank
        return {"snr_db": bank.snr_db, "sun": bank.sun_is_on, "disturbances": bank.events_on(),
                **self._comparison.state(status["zones"][bank.zone.name])}

    def act(self, request: dict[str, Any]) -> str:
        """Do what the page asks, and say what was done."""
        asked = validate(_Request, request, "the lab")
        match asked.do:
            case "start":
                return self._change_to(asked.name)
            case "fail":
                return self._bank.fail(asked.name, asked.kind)
            case "repair":
                return self._repair(asked.name)
            case "disturb":
                return self._bank.disturb(asked.name)
            case "noise":
                return self._bank.set_noise(asked.snr_db)
            case "sun":
                return self._bank.set_sun(asked.on)
