"""What to write in place of a function of python-control that cannot take an uncertain system.

Such a function asks `isinstance` about its argument, and then fails with no word of the cause. For
a foreign object `isinstance` reads ``__class__``, which is the only chance to speak up with
python-control left unpatched.
"""

import sys
from typing import TYPE_CHECKING

#: By the module, or by the module and the function, that asks.
_INSTEAD = {
    "control.freqplot": "system.plot_bode(), system.plot_nyquist() or system(1j * omega)",
    "control.nichols": "system.plot_nichols()",
    "control.pzmap": "system.plot_poles() or system.poles(values)",
    "control.timeresp": "system.plot_steps()",
    "control.statesp.ss": "rf.ss(system)",
}


class AdvisesCallers:
    """It tells python-control's plots and responses what to call instead."""

    if not TYPE_CHECKING:

        @property
        def __class__(self):
            caller = sys._getframe(1)
            module = caller.f_globals.get("__name__")
            if instead := _INSTEAD.get(module) or _INSTEAD.get(f"{module}.{caller.f_code.co_name}"):
                raise TypeError(
                    "this function of python-control takes plain systems, and this one is "
                    f"uncertain. Write {instead}, or pass system.nominal, or the list "
                    "system.substitute(system.uncertainty.sample(10))."
                )
            return type(self)
