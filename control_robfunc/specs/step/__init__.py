"""Limits on the step response, and the expansions into modes that measure it."""

from .spec import StepSpec

__all__ = ["StepSpec"]
