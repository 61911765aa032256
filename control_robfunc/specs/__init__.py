"""Requirements: what each measures, and its limits."""

# These register the judges of models that have no states.
from . import sweep_gains, sweep_margins, sweep_poles  # noqa: F401
