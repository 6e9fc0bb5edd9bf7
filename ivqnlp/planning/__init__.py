"""`solve` and the order of its attempts, plans, the controller and batches."""
