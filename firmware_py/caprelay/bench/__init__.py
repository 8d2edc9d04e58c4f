"""Private: playback, rigs and test plans."""
