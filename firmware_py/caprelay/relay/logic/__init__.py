"""User logic."""
