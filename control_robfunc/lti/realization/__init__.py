"""State-space matrices for transfer functions, with exactly the poles that they have."""
