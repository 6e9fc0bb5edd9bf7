"""SciPy splines as dense tables, their Numba kernels, and fitting."""
