"""Ready-made cells and converters."""
