"""A sparse symmetric indefinite factorisation for matrices that are a chain of small blocks."""
