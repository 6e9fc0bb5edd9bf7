"""Compiling, SIMD and validation, for every other package."""
