"""The paper's cases and the scaling profile."""
