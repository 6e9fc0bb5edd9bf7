"""Prices, load and PV over time."""
