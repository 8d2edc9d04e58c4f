"""The published ways to locate failed elements, for comparison and teaching."""
