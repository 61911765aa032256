"""Uncertain systems, their realisation, and the algebra that builds them."""
