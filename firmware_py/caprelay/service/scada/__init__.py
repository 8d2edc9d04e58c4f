"""The protocols that a SCADA master polls."""
