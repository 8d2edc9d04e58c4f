"""A time-domain simulator of banks on a bus, with failures, disturbances and imperfect instruments."""
