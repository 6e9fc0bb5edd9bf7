"""From a file to a table of text, and from its cells to numbers, times and units."""
