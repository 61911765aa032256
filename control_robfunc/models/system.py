"""The users' view of an uncertain system."""

from collections.abc import Iterable
from typing import Any

import control as ct
import numpy as np

from .._types import Array, Timebase, Values
from ..uncertainty.block import Block
from ..uncertainty.space import Space
from ..uncertainty.uncertainty import Uncertainty, space_of
from .lft_model import LFTModel
from .model import BareModel, Model
from .realization import realize
from .statespace import to_statespace


class UncertainSystem:
    """A linear system with uncertainty blocks closed around it.

    Parameters
    ----------
    sys : StateSpace or TransferFunction
        The system M. Its first outputs z and first inputs w close through w = Δz, so that the
        state matrix is A + BΔC when D = 0. Step and gain specifications look at the inputs and
        outputs that are left; there may be none.
    blocks : list of blocks
        The diagonal of Δ.

    Examples
    --------
    >>> system = rf.UncertainSystem(ct.tf(1, [1, 2]), [rf.RealScalar(name="k")])
    >>> system.poles({"k": 0.5})
    array([-1.5+0.j])
    """

    def __init__(self, sys: ct.LTI, blocks: Iterable[Block]) -> None:
        self._model: Model = _close(sys, space_of(blocks))

    @property
    def uncertainty(self) -> Uncertainty:
        """The blocks."""
        return Uncertainty(self._model.space.blocks)

    @property
    def dt(self) -> Timebase:
        """The time base, as in python-control."""
        return self._model.dt

    @property
    def nominal(self) -> ct.StateSpace:
        """The system with every block at its nominal value."""
        return self.substitute({})

    def substitute(self, values: Values) -> Any:
        """The system at `values`."""
        batch, batched = self._model.batch_of(values)
        systems = [system for _, system in batch.systems()]
        if len(systems) < len(batch):
            raise ValueError("the loop is ill-posed at these values: I - ΔD is singular")
        return systems if batched else systems[0]

    def poles(self, values: Values | None = None) -> Array:
        """The poles at `values`."""
        batch, batched = self._model.batch_of(values)
        if not batch.well_posed().all():
            raise ValueError("the loop is ill-posed at these values: I - ΔD is singular")
        poles = np.concatenate([np.linalg.eigvals(a) for _, a in batch.state_matrices()])
        return (poles if batched else poles[0]).astype(complex)

    def lft_data(self) -> tuple[ct.StateSpace, list[Block]]:
        """M and the blocks."""
        model = self._model
        assert isinstance(model, LFTModel)
        return to_statespace(model.plant, model.dt), list(model.space.blocks)


def as_model(system: Any) -> Model:
    """The model behind an uncertain system, a plain python-control system or an `Uncertainty`."""
    if isinstance(system, UncertainSystem):
        return system._model
    if isinstance(system, Uncertainty):
        return BareModel(space_of(system))
    if isinstance(system, ct.InputOutputSystem):
        return _close(system, Space([]))
    raise TypeError(
        f"expected an UncertainSystem or a python-control system, got {type(system).__name__}"
    )


def _close(sys: ct.LTI, space: Space) -> LFTModel:
    plant = realize(sys)
    rows, cols = space.shape
    if rows > sys.ninputs or cols > sys.noutputs:
        raise ValueError(
            f"the blocks do not fit the system: Δ is {rows}x{cols}, so it needs {rows} inputs "
            f"and {cols} outputs, but the system has {sys.ninputs} inputs and "
            f"{sys.noutputs} outputs"
        )
    return LFTModel(plant, space, sys.dt, sys.input_labels[rows:], sys.output_labels[cols:])
