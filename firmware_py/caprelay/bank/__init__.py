"""Private: the nameplate, its circuit and the setting calculations. No I/O."""
