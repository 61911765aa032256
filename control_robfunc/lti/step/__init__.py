"""Step responses as sums of modes, and their characteristics."""
