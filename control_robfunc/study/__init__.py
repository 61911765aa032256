"""A problem and what is done with it: choosing radii, running, resuming, diagnosing."""
