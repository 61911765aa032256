"""Regions and requirements: each turns a batch of systems into verdicts."""
