"""The Modbus server, read-only, by TCP and RTU."""
