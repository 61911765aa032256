"""Proved bounds on a risk: the probability of the boxes that fail, and of those that may."""
