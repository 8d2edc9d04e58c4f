"""Private: every table of the settings file."""
