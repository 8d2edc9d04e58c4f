"""Private: the running relay: loop, journal, MQTT, Modbus and panel."""
