"""What the panel and the crew report both show, as words, numbers and drawings."""
