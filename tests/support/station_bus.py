"""Station bus frames and capture files, made with open61850 and so independently of our decoder."""

import struct
from datetime import UTC, datetime, timedelta

import numpy as np
from open61850 import data, goose, sv

START_NS = 1_767_225_600 * 10**9
LE_CHANNELS = ("IA", "IB", "IC", "IN", "VA", "VB", "VC", "VN")
CONTROL_BLOCK = "BAY1CTRL/LLN0$GO$gcb1"


def sv_frame(counts, sv_id="MU1", *, values=None, quality=0, synch=2, simulated=False, sender=1, **ethernet):
    """One ASDU for each count. Without `values`, value k of a sample is 10 * count + k."""
    asdus = []
    for count in [counts] if isinstance(counts, int) else counts:
        row = [10 * count + k for k in range(8)] if values is None else values
        words = [quality] * len(row) if isinstance(quality, int) else quality
        body = b"".join(struct.pack("!iI", *pair) for pair in zip(row, words, strict=True))
        asdus.append(sv.SvAsdu(sv_id, count, 1, synch, body))
    frame = bytearray(sv.encode_sv_frame(sv.SvPDU(asdus), dst_mac="01:0c:cd:04:00:00",
                                         src_mac=f"02:00:00:00:00:{sender:02x}", app_id=0x4000, **ethernet))
    frame[22 if ethernet else 18] |= 0x80 * simulated
    return bytes(frame)


def stream(counts, sv_id="MU1", rate_hz=4000, delay_s=0.0, **options):
    """(time, frame) pairs. The counts run on past the second, and are wrapped here."""
    return [(START_NS + round((count / rate_hz + delay_s) * 1e9), sv_frame(count % rate_hz, sv_id, **options))
            for count in counts]


def streams_of(layout, analog, first_count=0, **ethernet):
    """A block whose channel ids are such as "MU1.IA", as (time, frame) pairs in order of time."""
    rate_hz, bodies = round(layout.rate_hz), {}
    for channel, samples in zip(layout.analog, analog.T, strict=True):
        sv_id, _, name = channel.id.rpartition(".")
        body = bodies.setdefault(sv_id or "MU1", np.zeros((len(analog), 8, 2), ">i4"))
        body[:, LE_CHANNELS.index(name), 0] = np.round(samples * (1000 if name[0] == "I" else 100))
    counts, frames = first_count + np.arange(len(analog)), []
    for sv_id, body in bodies.items():
        template = sv_frame(0xABCD, sv_id, **ethernet)
        rows, at = np.tile(np.frombuffer(template, np.uint8), (len(analog), 1)), template.index(b"\xab\xcd")
        rows[:, at : at + 2] = (counts % rate_hz).astype(">u2").view(np.uint8).reshape(-1, 2)
        rows[:, -64:] = body.view(np.uint8).reshape(-1, 64)
        frames.append([row.tobytes() for row in rows])
    return [(START_NS + count * 10**9 // rate_hz, frame)
            for count, *together in zip(counts.tolist(), *frames, strict=True) for frame in together]


def quality(invalid=False, test=False):
    return data.BitStringData(bytes([0x40 * invalid, 0x10 * test]), 3)


def double_point(bits):
    return data.BitStringData(bytes([bits << 6]), 6)


def goose_frame(*entries, st_num=1, life_ms=1000, changed_s=0.0, control_block=CONTROL_BLOCK, app_id=2,
                destination="01:0c:cd:01:00:02", **fields):
    values = [data.BoolData(entry) if isinstance(entry, bool) else entry for entry in entries]
    fields = {"sq_num": 0, "simulation": False, "conf_rev": 1, "nds_com": False, **fields}
    pdu = goose.GoosePDU(control_block, life_ms, "BAY1CTRL/LLN0$ds1", "bay1",
                         datetime(2026, 1, 1, tzinfo=UTC) + timedelta(seconds=changed_s), st_num,
                         num_dat_set_entries=len(values), all_data=values, **fields)
    return goose.encode_goose_frame(pdu, dst_mac=destination, src_mac="02:00:00:00:00:09", app_id=app_id)


def write_pcap(path, *timed_frames, order="<", link=1):
    """Merges the lists by time, and writes them with nanosecond stamps."""
    merged = sorted((pair for pairs in timed_frames for pair in pairs), key=lambda pair: pair[0])
    path.write_bytes(struct.pack(order + "IHHiIII", 0xA1B23C4D, 2, 4, 0, 0, 65535, link) + b"".join(
        struct.pack(order + "4I", *divmod(time_ns, 10**9), len(frame), len(frame)) + frame
        for time_ns, frame in merged))
    return path
