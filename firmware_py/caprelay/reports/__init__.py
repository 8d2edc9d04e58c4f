"""Private: pages, drawings, plots and status text, for any command."""
