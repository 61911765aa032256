"""Uncertainty blocks, their norms, and drawing from them."""
