"""Private: board profiles and circuits, shipped as data."""
