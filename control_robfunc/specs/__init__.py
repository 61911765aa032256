"""Requirements: what each measures, and its limits."""

# These register the judges of models that have no states, and the check of Padé models.
from . import delayed_responses, doubts, sweep_gains, sweep_margins, sweep_poles  # noqa: F401
