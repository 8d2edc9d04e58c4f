"""Private: offline studies of records."""
