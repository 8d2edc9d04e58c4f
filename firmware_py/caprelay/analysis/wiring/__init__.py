"""Proposes a bank file's channels, ratios and polarities from a record."""
