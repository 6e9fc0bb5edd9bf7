"""Exports of battery cyclers."""
