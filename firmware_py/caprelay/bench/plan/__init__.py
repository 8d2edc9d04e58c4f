"""Test plans: what to play, what the relay should do, and the reports of how it did."""
