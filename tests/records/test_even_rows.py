"""The quick look at a binary record's counters says what the full survey would."""

import numpy as np
import pytest

from caprelay.common.errors import InputError
from caprelay.records import rate_clock
from caprelay.records.record import Record
from caprelay.records.source import open_source, read_all
from support.comtrade_forms import data, header, save, wave

N = 16_000  # more than two of the pieces that are read at once
SEAM = (1 << 17) // 18
TIME_S = np.arange(N) / 4000


def record(folder, numbers=0, stamps=0, declared=N, cut_bytes=0):
    rows = data(wave(TIME_S), TIME_S * 1e6 + stamps, numbers=(np.arange(N) + numbers) % 2**32)
    return save(folder, header([(4000, declared)]), rows[: len(rows) - cut_bytes])


def from_row(row, size):
    return size * (np.arange(N) >= row)


def outcome(path, caplog):
    caplog.clear()
    try:
        source = open_source(path)
    except InputError as error:
        return str(error)
    return source.layout, list(caplog.messages), read_all(source).analog.tobytes()


CASES = {
    "sound": (True, {"numbers": 1}),
    "counted from zero": (True, {}),
    "timestamps wrap": (True, {"stamps": 2**32 - 10**6}),
    "no timestamps": (True, {"stamps": 0xFFFFFFFF - TIME_S * 1e6}),
    "longest step": (True, {"stamps": from_row(9, 150)}),
    "shortest step": (True, {"stamps": from_row(9, -150)}),
    "short file": (True, {"declared": N + 5}),
    "long file": (True, {"declared": N - 5}),
    "part of a row": (True, {"cut_bytes": 3}),
    "too long a step": (False, {"stamps": from_row(9, 151)}),
    "too short a step": (False, {"stamps": from_row(9, -151)}),
    "numbers wrap": (False, {"numbers": 2**32 - 100}),
    "no row": (False, {"cut_bytes": 18 * N}),
    **{f"{counter} jump at {row}": (False, {counter: from_row(row, 500)})
       for counter in ("numbers", "stamps") for row in (1, SEAM, N - 1)},
}


@pytest.mark.parametrize(("is_even", "options"), CASES.values(), ids=CASES)
def test_it_agrees_with_the_survey(tmp_path, caplog, monkeypatch, is_even, options):
    path = record(tmp_path, **options)
    assert bool(rate_clock._unbroken_clock(Record(path))) == is_even
    quick = outcome(path, caplog)
    monkeypatch.setattr(rate_clock, "_unbroken_clock", lambda _: None)
    assert outcome(path, caplog) == quick
