"""Puts the running relay together from its settings: its loop, its drivers and its links."""
