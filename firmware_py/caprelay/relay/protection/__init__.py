"""The conventional protection elements of a bank."""
