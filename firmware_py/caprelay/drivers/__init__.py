"""Private: ADC, DAC, GPIO and station bus."""
