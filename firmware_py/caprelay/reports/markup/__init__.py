"""HTML pages and SVG figures that need no script, font or other file."""
