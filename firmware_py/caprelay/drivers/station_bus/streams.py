"""Channel ids of Sampled Values streams, and what a stream's counters mean.

The data set and its scales are those of the UCA guideline for IEC 61850-9-2 ("9-2LE"), revision 2.1.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from caprelay.common.errors import InputError
from caprelay.common.samples import Channel
from caprelay.drivers.aligner import MAX_STREAMS, Aligner

LE_CHANNELS = ("IA", "IB", "IC", "IN", "VA", "VB", "VC", "VN")
LE_SAMPLES_PER_CYCLE = 80
_PER_COUNT = {"A": 0.001, "V": 0.01, "": 1.0}
_MAX_VALUES = 180  # fill an Ethernet frame
_MAX_ID_BYTES = 129

# For each counter of a stream that shows a fault: what happened to those samples, and the remedy.
FAULTS = {
    "simulated": "are marked as simulated and were ignored. To use them, set test_mode = true in [sampled_values]",
    "wrong_data_set": "have a data set of another size than the channel ids need. Check the ids",
    "unsynchronised": "are not on the other streams' clock. Check the merging unit's time source, or set "
                      "require_sync = false in [sampled_values]",
    "out_of_step": "have a count that is far from the other streams' or past the rate. Check the merging unit's "
                   "time source, and rate_hz in [sampled_values]",
    "other_sender": "come from a second device with the same svID and were ignored. Give each its own svID",
    "late": "came too late for their row. Check the network, or lengthen wait_s in [sampled_values]",
    "bad_quality": "have a channel that is marked invalid, questionable, substituted or test",
    "lost": "are missing",
}


class Pick(NamedTuple):
    """One value of one stream. Other data sets than 9-2LE's have no unit, and are read in counts."""

    channel: Channel
    sv_id: str
    place: int


def channel_names(n_values: int) -> Sequence[str]:
    return LE_CHANNELS if n_values == len(LE_CHANNELS) else [str(place + 1) for place in range(n_values)]


def pick_channel(channel_id: str, default_stream: str | None, where: str) -> Pick:
    """`MU01.IA`, `MU01.12` for the twelfth value, or `IA` of the default stream."""
    sv_id, _, name = channel_id.rpartition(".")
    sv_id, name = sv_id or default_stream or "", name.strip().upper()
    if name in LE_CHANNELS:
        place, unit = LE_CHANNELS.index(name), "A" if name[0] == "I" else "V"
    elif name.isascii() and name.isdigit() and 1 <= int(name) <= _MAX_VALUES:
        place, unit = int(name) - 1, ""
    else:
        raise InputError(
            f"{where}: {channel_id!r} is not a Sampled Values channel. Write an svID, a dot and one of "
            f"{', '.join(LE_CHANNELS)}, as in MU01.IA. A status input comes from [[goose.inputs]]."
        )
    if not 0 < len(sv_id.encode()) <= _MAX_ID_BYTES:
        raise InputError(f"{where}: {channel_id!r} names no stream. Write its svID first, as in MU01.{name}, "
                         "or set stream in [sampled_values].")
    return Pick(Channel(channel_id, unit), sv_id, place)


def stream_ids(picks: Sequence[Pick]) -> list[str]:
    return list(dict.fromkeys(pick.sv_id for pick in picks))


def make_aligner(picks: Sequence[Pick], where: str, *, rate_hz: int, wait_s: float, timeout_s: float,
                 test_mode: bool, require_sync: bool) -> Aligner:
    """Its columns are the picks, and its tallies are in the order of `stream_ids`."""
    ids = stream_ids(picks)
    if len(ids) > MAX_STREAMS:
        raise InputError(f"{where}: needs {len(ids)} streams, and the limit is {MAX_STREAMS}. Use fewer.")
    # A name such as VA has its place and scale only in a 9-2LE data set.
    named = {pick.sv_id for pick in picks if pick.channel.unit}
    return Aligner(
        [(sv_id.encode(), len(LE_CHANNELS) if sv_id in named else 0) for sv_id in ids],
        [(ids.index(pick.sv_id), pick.place, _PER_COUNT[pick.channel.unit]) for pick in picks],
        rate_hz, wait_s, timeout_s, test_mode, require_sync,
    )
