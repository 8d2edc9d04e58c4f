"""Private: errors, sample blocks, files in and out, and checked tables."""
