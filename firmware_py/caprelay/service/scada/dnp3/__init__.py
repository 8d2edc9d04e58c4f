"""The DNP3 outstation, read-only, by TCP."""
