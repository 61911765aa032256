"""Numbers that compiled loops and the code around them must agree on."""

import numpy as np

EPS = float(np.finfo(float).eps)
#: The verdicts of every fast test.
FAIL, PASS, UNSURE = 0, 1, -1
