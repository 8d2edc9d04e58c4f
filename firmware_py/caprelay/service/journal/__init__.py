"""The journal as the running relay writes it."""
