"""Private: the teaching lab."""
