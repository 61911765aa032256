"""Requirements: what each measures, and its limits."""
