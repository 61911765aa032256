"""Grids, sample reuse, merging and running batches. No control theory lives here."""
