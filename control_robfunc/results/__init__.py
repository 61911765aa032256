"""Curves, transforms, intervals, tables, plots and files."""
