"""A shorter way through Numba's compiler. It rests on Numba's internals, and `pipeline` can do without it."""
