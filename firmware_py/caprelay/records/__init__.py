"""Private: COMTRADE records in and out."""
