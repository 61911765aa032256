"""Systems closed by exact delays and measured data, judged along the frequency axis."""
