"""The relay that takes the place of the one under test when a plan is rehearsed."""
