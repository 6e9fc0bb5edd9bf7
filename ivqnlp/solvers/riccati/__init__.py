"""A primal-dual interior-point method whose Newton step is one sweep back and one sweep forward in time."""
