"""Private: errors, sample blocks, text files and checked tables."""
