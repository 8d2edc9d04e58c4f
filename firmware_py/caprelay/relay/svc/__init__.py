"""Bus, reactor and resistor zones."""
