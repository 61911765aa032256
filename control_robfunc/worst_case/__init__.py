"""Deterministic margins: Doyle–Stein, Qiu, and structured bounds."""
