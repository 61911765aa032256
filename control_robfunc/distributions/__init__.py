"""Distributions of perturbations, as functions of independent standard normal variables."""
