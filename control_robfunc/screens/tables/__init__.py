"""M along a boundary, tabulated once with proved errors, for plants with many states."""
