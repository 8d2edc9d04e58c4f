"""Reactor and bus zones."""
