"""A nonlinear system, trimmed and linearised for each sample."""
