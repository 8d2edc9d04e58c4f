"""The optional tables of a settings file that the layers above the relay read."""
