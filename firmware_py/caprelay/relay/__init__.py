"""Private: settings in, a configured core and its events out."""
