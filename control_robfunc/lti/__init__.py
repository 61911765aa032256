"""Numerics of a linear system that has no uncertainty."""
