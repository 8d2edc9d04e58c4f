"""Private: simulator, playback, test plans and reports."""
