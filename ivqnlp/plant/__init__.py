"""The simulator's kernels: the battery and the site as they behave, second by second."""
