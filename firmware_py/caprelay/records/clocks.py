"""Choose how a record's rows are placed in time."""

from __future__ import annotations

from caprelay.records.rate_clock import rate_clock
from caprelay.records.rate_conflict import timestamps_overrule
from caprelay.records.record import Record
from caprelay.records.stamp_clock import stamp_clock
from caprelay.records.timing import Clock

# A recorder that follows the system frequency dips a little under its nominal samples a cycle.
TRACKING_MARGIN = 0.97


def read_clock(record: Record, min_rate_hz: float) -> Clock:
    """Rows slower than `min_rate_hz` are not waveforms: recorders fill such segments with magnitudes."""
    by_rate = record.config.segments and not timestamps_overrule(record)
    return (rate_clock if by_rate else stamp_clock)(record, TRACKING_MARGIN * min_rate_hz)
