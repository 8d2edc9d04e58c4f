"""COMTRADE files in the forms that recorders use, made without the product's writer."""

import numpy as np

LINE_HZ = 60.0
PEAK_V = 100_000.0
_STORED = {"BINARY": "<i2", "BINARY32": "<i4", "FLOAT32": "<f4"}


def wave(time_s):
    """Two channels, VA and VB, with a fifth harmonic."""
    angle = 2 * np.pi * LINE_HZ * np.asarray(time_s)[:, None] - np.array([0.3, 2.4])
    return PEAK_V * (np.cos(angle) + 0.02 * np.cos(5 * angle))


def header(
    rates, *, channels=None, status=("52A",), data_format="FLOAT32", revision="2013", line="60",
    start="02/06/2026,12:00:00.000000", tail=("1", "0,0", "0,0"), station="Yard",
):  # fmt: skip
    """`rates` is a list of (rate, last sample); a rate of 0 leaves time to the timestamps."""
    channels = channels or ["VA,,,V,1,0,0,-32767,32767,1,1,P", "VB,,,V,1,0,0,-32767,32767,1,1,P"]
    lines = [
        f"{station},Recorder" + (f",{revision}" if revision else ""),
        f"{len(channels) + len(status)},{len(channels)}A,{len(status)}D",
        *(f"{number},{channel}" for number, channel in enumerate(channels, 1)),
        *(f"{number},{name},,,0" for number, name in enumerate(status, 1)),
        line,
        str(len(rates) if rates[0][0] else 0),
        *(f"{rate},{end}" for rate, end in rates),
        start,
        start,
        data_format,
        *tail,
    ]
    return "\r\n".join(lines) + "\r\n"


def data(raw, stamps, *, data_format="FLOAT32", numbers=None, closed=None):
    """Rows with one status channel."""
    numbers = np.arange(1, len(raw) + 1) if numbers is None else numbers
    closed = np.ones(len(raw), dtype=int) if closed is None else closed
    stamps = np.broadcast_to(np.rint(stamps).astype(np.int64), len(raw))
    if data_format == "ASCII":
        table = np.column_stack((numbers, stamps, np.rint(raw), closed)).astype(np.int64)
        return "".join(",".join(map(str, row)) + "\r\n" for row in table.tolist()).encode()
    stored = _STORED[data_format]
    rows = np.zeros(len(raw), [("n", "<u4"), ("t", "<u4"), ("a", stored, (raw.shape[1],)), ("s", "<u2")])
    rows["n"], rows["t"], rows["s"] = numbers, stamps % 2**32, closed
    rows["a"] = raw if data_format == "FLOAT32" else np.rint(raw)
    return rows.tobytes()


def save(folder, header_text, data_bytes, encoding="utf-8"):
    (folder / "r.cfg").write_bytes(header_text.encode(encoding))
    (folder / "r.dat").write_bytes(data_bytes)
    return folder / "r.cfg"


def save_wave(folder, time_s, rates, *, data_format="FLOAT32", stamps=None, numbers=None, **header_options):
    stamps = time_s * 1e6 if stamps is None else stamps
    return save(
        folder,
        header(rates, data_format=data_format, **header_options),
        data(wave(time_s), stamps, data_format=data_format, numbers=numbers),
    )
