"""Signing a design off: tables of samples, and every requirement in every condition."""
