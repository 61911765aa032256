"""Choosing the values of a design that make its specification most likely to hold."""
