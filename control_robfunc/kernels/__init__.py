"""Compiled loops: arrays in, arrays out."""

import numba

from . import jit

#: The latest Numba that the tests have run with. A later one is tried out before it is trusted.
_TESTED_NUMBA = (0, 68)

if jit.COMPILED and numba.version_info[:2] > _TESTED_NUMBA:
    try:
        from .self_test import self_test

        self_test()
    except Exception as error:  # noqa: BLE001  (it may fail in any way)
        jit.give_up_compiling(error)
