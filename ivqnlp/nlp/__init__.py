"""The equations of a time step, and the nonlinear program built from them."""
