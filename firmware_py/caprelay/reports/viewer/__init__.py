"""The waveform viewer, for `caprelay view` and the panel alike."""
