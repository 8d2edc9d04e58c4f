"""The failure report for the crew, and the picture of a replay."""
