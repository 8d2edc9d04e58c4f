"""Status inputs from GOOSE messages (IEC 61850-8-1, clause 18), supervised. It is told the time."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

from caprelay.common.errors import InputError
from caprelay.drivers.station_bus.options import InputOptions, mac_bytes

if TYPE_CHECKING:
    from open61850.data import IECData
    from open61850.goose import GoosePDU

NOT_HEARD = "no message has come. Check control_block and the network"
_APPID_HEADER_BYTES = 8
# One late repetition must not drop an input, and a sender must not be able to switch supervision off.
_LIVES, _LONGEST_LIFE_MS = 2, 180_000
_TAKEOVER_NS = 60 * 10**9
_QUALITY_BITS = 13
_DOUBLE_POINT = {0b01: False, 0b10: True}


class _Unusable(Exception):
    """A message that cannot set an input; the text says why."""


class _Address(NamedTuple):
    app_id: int
    destination: bytes  # empty in a capture that does not keep it

    def __str__(self) -> str:
        return f"APPID 0x{self.app_id:04X}" + (f" to {self.destination.hex('-').upper()}" if self.destination else "")


@dataclass
class _Input:
    options: InputOptions
    state: bool
    problem: str | None = NOT_HEARD

    def fail(self, problem: str) -> None:
        self.problem = problem
        if self.options.on_timeout != "hold":
            self.state = self.options.on_timeout == "on"


@dataclass
class _Sender:
    inputs: list[_Input]
    last: GoosePDU | None = None
    deadline_ns: int | None = None  # None while it is silent
    simulated: bool = False
    heard_as: _Address | None = None
    in_service_as: _Address | None = None  # which a test set does not change
    displaced: tuple[_Address, int] | None = None  # the one that it took over from, and until when that is reported
    rival: tuple[_Address, int] | None = None  # another that uses its gocbRef, and when that one times out

    def is_set_for(self, address: _Address) -> bool:
        return all(each.options.app_id in (None, address.app_id) and (
            each.options.address is None or address.destination in (b"", mac_bytes(each.options.address)))
            for each in self.inputs)


def _entry(pdu: GoosePDU, number: int) -> IECData:
    if number > len(pdu.all_data):
        raise _Unusable(f"the data set has no entry {number}; it has {len(pdu.all_data)}")
    return pdu.all_data[number - 1]


def _read(pdu: GoosePDU, options: InputOptions, test_mode: bool) -> bool | None:
    """The input's state, or None for a switch that is on its way."""
    from open61850.data import BitStringData, BoolData, StructureData
    from open61850.quality import Quality

    def bits(data: IECData, length: int) -> BitStringData | None:
        return data if isinstance(data, BitStringData) and 8 * len(data.value) - data.unused_bits == length else None

    if pdu.nds_com:
        raise _Unusable("the sender says that it needs commissioning")
    if options.conf_rev not in (None, pdu.conf_rev):
        raise _Unusable(f"the sender has confRev {pdu.conf_rev}, not {options.conf_rev}")
    value = _entry(pdu, options.entry)
    members = value.members if isinstance(value, StructureData) else [value]
    qualities = [bits(member, _QUALITY_BITS) for member in members]
    if options.quality_entry:
        qualities.append(bits(_entry(pdu, options.quality_entry), _QUALITY_BITS))
        if qualities[-1] is None:
            raise _Unusable(f"entry {options.quality_entry} is not a quality")
    for quality in map(Quality.from_bitstring, filter(None, qualities)):
        if quality.validity != "good" or (quality.test and not test_mode):
            raise _Unusable(f"its quality is {quality}")
    for member in members:
        if isinstance(member, BoolData):
            return member.value
        if position := bits(member, 2):
            if position.value[0] >> 6 == 0b11:
                raise _Unusable("the switch reports a bad position")
            return _DOUBLE_POINT.get(position.value[0] >> 6)
    raise _Unusable(f"entry {options.entry} is neither a BOOLEAN nor a double point")


class Subscriber:
    """An input takes its `on_timeout` state before the first message, and whenever it has a problem."""

    def __init__(self, inputs: Sequence[InputOptions], test_mode: bool) -> None:
        try:
            from open61850.goose import decode_goose_pdu
        except ImportError:
            raise InputError("[[goose.inputs]] needs the open61850 package. "
                             "In caprelay's checkout, run: pip install '.[station-bus]'") from None
        self._decode, self._test_mode = decode_goose_pdu, test_mode
        self._inputs = [_Input(each, each.on_timeout == "on") for each in inputs]
        self._senders: dict[str, _Sender] = {}
        for each in self._inputs:
            self._senders.setdefault(each.options.control_block, _Sender([])).inputs.append(each)
        self.n_messages = self.n_malformed = self.n_misaddressed = 0

    def take(self, payload: bytes, now_ns: int, destination: bytes = b"") -> None:
        """One frame, from its APPID on, and the Ethernet address that it was sent to if that is known."""
        # A busy bus carries mostly others' messages, and this is far cheaper than decoding them.
        if not any(reference.encode() in payload for reference in self._senders):
            return
        try:
            pdu = self._decode(payload[_APPID_HEADER_BYTES : int.from_bytes(payload[2:4])], strict=True)
        except (ValueError, RecursionError):  # open61850 follows nested structures without a limit
            self.n_malformed += 1
            return
        sender = self._senders.get(pdu.gocb_ref)
        address = _Address(int.from_bytes(payload[:2]), destination)
        simulated = pdu.simulation or bool(payload[4] & 0x80)
        deadline_ns = now_ns + _LIVES * min(pdu.time_allowed_to_live, _LONGEST_LIFE_MS) * 10**6
        if sender is None or not (self._is_rightly_addressed(sender, address, simulated, deadline_ns)
                                  and self._is_news(sender, pdu, simulated)):
            return
        self.n_messages += 1
        if not simulated:
            self._note_takeover(sender, address, now_ns)
        sender.last, sender.heard_as, sender.deadline_ns = pdu, address, deadline_ns
        if sender.rival and (sender.rival[1] <= now_ns or sender.rival[0] == address):
            sender.rival = None
        for each in sender.inputs:
            try:
                state = _read(pdu, each.options, self._test_mode)
            except _Unusable as problem:
                each.fail(str(problem))
            else:
                each.state, each.problem = each.state if state is None else state, None

    def _note_takeover(self, sender: _Sender, address: _Address, now_ns: int) -> None:
        """It may be a device's replacement, or a stray that was waiting for its silence."""
        if sender.in_service_as and sender.in_service_as != address:
            sender.displaced = sender.in_service_as, now_ns + _TAKEOVER_NS
        elif sender.displaced and sender.displaced[1] <= now_ns:
            sender.displaced = None
        sender.in_service_as = address

    def _is_rightly_addressed(self, sender: _Sender, address: _Address, simulated: bool, deadline_ns: int) -> bool:
        """What the settings leave open is taken from the first message, for as long as that sender is alive."""
        if not sender.is_set_for(address):
            if sender.deadline_ns is None:
                for each in sender.inputs:
                    each.fail(f"its messages come with {address}. Check app_id and address")
        elif sender.deadline_ns is not None and simulated == sender.simulated and address != sender.heard_as:
            sender.rival = address, deadline_ns
        else:
            return True
        self.n_misaddressed += 1
        return False

    def _is_news(self, sender: _Sender, pdu: GoosePDU, simulated: bool) -> bool:
        if simulated and self._test_mode and not sender.simulated:
            sender.simulated, sender.last = True, None
        if simulated != sender.simulated:
            return False
        # An overtaken message has a lower number and no later time. A restarted sender has a later time.
        last = sender.last
        return (last is None or sender.deadline_ns is None
                or pdu.st_num >= last.st_num or pdu.timestamp > last.timestamp)

    def deadline_ns(self) -> int | None:
        """When the next sender times out, unless it is heard again."""
        return min((each.deadline_ns for each in self._senders.values() if each.deadline_ns is not None), default=None)

    def expire(self, now_ns: int) -> bool:
        """Time out the senders that are overdue; True if there were any."""
        overdue = [each for each in self._senders.values()
                   if each.deadline_ns is not None and each.deadline_ns <= now_ns]
        for sender in overdue:
            sender.deadline_ns = None
            for each in sender.inputs:
                each.fail("its messages have stopped")
        return bool(overdue)

    def states(self) -> list[bool]:
        return [each.state for each in self._inputs]

    def takeovers(self) -> dict[str, str]:
        """By input. Unlike a problem, this leaves the input in use."""
        return {each.options.id: f"it now follows {sender.in_service_as}, in place of {displaced[0]}. "
                                 "If no device was replaced, give app_id and address"
                for sender in self._senders.values() if (displaced := sender.displaced) for each in sender.inputs}

    def senders(self) -> dict[str, str]:
        return {reference: str(each.heard_as) for reference, each in self._senders.items() if each.heard_as}

    def problems(self) -> dict[str, str]:
        rivals = {each.options.id: f"its control_block comes both with {sender.heard_as}, which is used, and with "
                                   f"{rival[0]}. Give app_id and address"
                  for sender in self._senders.values() if (rival := sender.rival) for each in sender.inputs}
        return rivals | {each.options.id: problem for each in self._inputs if (problem := each.problem)}
