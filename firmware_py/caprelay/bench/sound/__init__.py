"""A sound interface as the bench's rig."""
