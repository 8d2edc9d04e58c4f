"""Locates steps after the fact, from steady stretches of samples, with the locator's own explainer."""
