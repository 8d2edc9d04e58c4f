"""Test plans: what to play, what the relay should answer, and the reports of how it did."""
