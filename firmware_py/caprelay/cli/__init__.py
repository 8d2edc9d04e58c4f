"""Private: one thin module per command."""
