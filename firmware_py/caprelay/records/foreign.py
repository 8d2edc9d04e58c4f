"""Formats that are not read, and the way from each to one that is."""

from __future__ import annotations

from pathlib import Path

_TO_COMTRADE = "Open it in {} and export it as COMTRADE."
_UNPACK = ("an archive other than zip", "Unpack it first.")
_WORKBOOK = ("a spreadsheet", "Save the sheet as CSV, with the time in its first column.")
_MATLAB = ("a MATLAB file", "In MATLAB, write the time and the channels as CSV with writetimetable or writematrix.")
_SCOPE = ("an oscilloscope's own format", "Save the waveform as CSV, on the oscilloscope or in its maker's software.")
_SEL_TEXT = ("an SEL event report in plain text", "Fetch it with the relay's CEV command, or as COMTRADE.")
_BY_SUFFIX = {
    **dict.fromkeys((".7z", ".rar", ".tar", ".gz", ".tgz", ".bz2", ".xz"), _UNPACK),
    **dict.fromkeys((".xlsx", ".xlsm", ".xls", ".ods"), _WORKBOOK),
    **dict.fromkeys((".mat", ".slx", ".mldatx"), _MATLAB),
    **dict.fromkeys((".wfm", ".isf", ".trc", ".psdata", ".wdf"), _SCOPE),
    **dict.fromkeys((".out", ".psout"), ("PSCAD's own output", "Copy the graph's data to a CSV file, or add PSCAD's "
                                         "COMTRADE recorder to the case.")),
    **dict.fromkeys((".pqd", ".pqdif"), ("PQDIF", _TO_COMTRADE.format("the meter's software"))),
    **dict.fromkeys((".tdms", ".tdm"), ("an NI TDMS file", "Export it as CSV from DIAdem, LabVIEW or Excel.")),
    **dict.fromkeys((".h5", ".hdf5"), ("an HDF5 file", "Export the time and the channels as CSV.")),
    ".pl4": ("ATP's PL4 output", _TO_COMTRADE.format("GTPPLOT or another ATP plotter")),
    ".eve": _SEL_TEXT,
    ".evzip": ("an SEL event archive", _TO_COMTRADE.format("SynchroWAVe Event")),
    ".osc": ("a relay maker's own oscillography", _TO_COMTRADE.format("that maker's software")),
    ".raw": ("a SPICE raw file", "Export the traces as text, with the time in the first column."),
    ".wav": ("a sound file", "Export its samples as CSV, with the time in the first column."),
    ".pdf": ("a PDF document, which holds no samples", "Ask for the record as COMTRADE."),
}
_BY_FIRST_BYTES = {
    b"7z\xbc\xaf": _UNPACK, b"Rar!": _UNPACK, b"\x1f\x8b": _UNPACK, b"\xd0\xcf\x11\xe0": _WORKBOOK, b"MATLAB ": _MATLAB,
    b"\x89HDF": _BY_SUFFIX[".h5"], b"TDSm": _BY_SUFFIX[".tdms"], b"%PDF": _BY_SUFFIX[".pdf"],
    b"PK\x03\x04": ("a zip archive or a spreadsheet", "Give an archive a name that ends in .zip; save a sheet as CSV."),
}


def is_foreign(path: Path) -> bool:
    return path.suffix.lower() in _BY_SUFFIX


def foreign_format(path: Path, head: bytes) -> str | None:
    """A sentence that names the format and what to do, if the file's name or first bytes give it away."""
    known = _BY_SUFFIX.get(path.suffix.lower()) or next(
        (advice for mark, advice in _BY_FIRST_BYTES.items() if head.startswith(mark)), None)
    if not known and b"FID=" in head and b"Date:" in head:
        known = _SEL_TEXT
    return known and f"is {known[0]}, which caprelay does not read. {known[1]}"
