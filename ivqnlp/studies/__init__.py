"""The paper's cases, the scaling profile and the closed loop."""
