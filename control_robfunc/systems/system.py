"""The users' view of an uncertain system."""

import copy
import re
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import cached_property
from typing import Any

import control as ct
import numpy as np

from .. import _checks
from .._types import Array, Timebase, Values
from ..algebra import expression as algebra
from ..algebra import limits
from ..algebra.conversion import as_expression, from_model
from ..algebra.delays import approximated
from ..algebra.expression import Expression
from ..algebra.finishing import named_blocks, to_model
from ..algebra.fixing import fixed
from ..algebra.layout import draft
from ..algebra.recording import annotations_of
from ..algebra.system_blocks import built
from ..algebra.twin_models import with_twins
from ..lti.pade import MAX_ORDER
from ..lti.realization.realize import realize
from ..lti.statespace import to_statespace
from ..models.derived_model import DerivedModel, varying
from ..models.function_model import FunctionModel
from ..models.lft_model import LFTModel
from ..models.model import BareModel, Model
from ..models.plant_model import PlantModel
from ..models.response_model import ResponseModel
from ..uncertainty.block import Block
from ..uncertainty.operand import OPERATIONS, Operand
from ..uncertainty.parameter import Parameter
from ..uncertainty.space import Space
from ..uncertainty.uncertainty import Uncertainty, space_of
from .advice import AdvisesCallers
from .description import counted, describe
from .pictures import SystemPictures
from .signals import SignalNames, derived_name, positions, prefixed
from .substitution import Substitutable


class UncertainSystem(Operand, Substitutable, SystemPictures, AdvisesCallers):
    """A linear system with uncertainty blocks closed around it.

    This constructor takes the M–Δ form. Most systems are instead written with `Parameter`, the
    operators ``+ - * @ / **``, `tf`, `ss` and `feedback`. ``system[outputs, inputs]`` selects
    signals by index or by name.

    Parameters
    ----------
    sys : StateSpace or TransferFunction
        The system M. Its first outputs z and first inputs w close through w = Δz, so that the
        state matrix is A + BΔC when D = 0. Step and gain specifications look at the inputs and
        outputs that are left; there may be none.
    blocks : list of blocks
        The diagonal of Δ. A `Parameter` stands there with its normalised value.

    Examples
    --------
    >>> system = rf.UncertainSystem(ct.tf(1, [1, 2]), [rf.RealScalar(name="k")])
    >>> system.poles({"k": 0.5})
    array([-1.5+0.j])
    >>> rf.feedback(rf.Parameter("k", 4, percent=25) / ct.tf("s"))
    UncertainSystem: 1 output, 1 input, 1 state, continuous time (dt=0)
    Block  Kind       Size in Delta  Nominal  Range
    k      Parameter  1x1            4        [3, 5]
    """

    _dt: Timebase

    # A system starts with either a model or an expression, and derives the other when needed.

    def __init__(self, sys: ct.LTI, blocks: Iterable[Block]) -> None:
        self._adopt(_close(sys, space_of(blocks)))
        if not re.fullmatch(r"sys\[\d+\]", sys.name):
            self._signals = replace(self._signals, name=sys.name)

    @classmethod
    def from_function(cls, build: Callable[..., Any], blocks: Iterable[Block]) -> "UncertainSystem":
        """Wrap a function that builds a system from plain numbers.

        The function may do anything, and the result is an operand like any other. But the function
        is called for each sample, and no proof can see into it. Prefer `delay`, `c2d`, `derived`
        and `linearize` where they are enough.

        When the result is first connected to something, 24 samples of sizes 1 to 10 are built, to
        see whether the order varies and whether there is a feedthrough. A later sample that belies
        them is an error. A system whose order varies is taken to have a feedthrough.

        Parameters
        ----------
        build : callable
            ``build(**values)`` returns a `StateSpace` or `TransferFunction`, or None for a sample
            that is ill-posed, and so fails. It gets one keyword for each block; a `Parameter` comes
            in its physical units.
        blocks : list of blocks
            The uncertain quantities.

        Returns
        -------
        UncertainSystem

        Examples
        --------
        >>> def pendulum(length):
        ...     return ct.tf(1, [1, np.sqrt(9.81 / length)])
        >>> length = rf.Parameter("length", 1, percent=20)
        >>> rf.UncertainSystem.from_function(pendulum, [length]).poles({"length": 1.09})
        array([-3.+0.j])
        """
        system = cls.__new__(cls)
        system._adopt(FunctionModel(build, space_of(blocks)))
        return system

    def _adopt(self, model: Model) -> None:
        self._model, self._dt = model, model.dt
        self._signals = SignalNames(
            ct.InputOutputSystem().name, model.input_labels, model.output_labels
        )

    @cached_property
    def _model(self) -> Model:
        model = to_model(self._expression, self._signals.inputs, self._signals.outputs)
        return with_twins(model, self._expression)

    @cached_property
    def _expression(self) -> Expression:
        if isinstance(self._model, FunctionModel):
            return built(self._model)
        return from_model(self._lft_model("algebra on it"))

    def _lft_model(self, purpose: str) -> LFTModel:
        if isinstance(self._model, ResponseModel):
            self._model.refuse_states(purpose)
        if isinstance(self._model, DerivedModel):
            raise ValueError(
                f"{purpose} is not possible: {self._model.derived[0].label} is not rational in "
                "the parameters, so the system has no exact M-Delta form"
            )
        if not isinstance(self._model, LFTModel):
            raise ValueError(
                f"a system made by from_function has no M-Delta form, so {purpose} is not "
                "possible. Write the model with rf.tf and rf.ss."
            )
        return self._model

    @property
    def uncertainty(self) -> Uncertainty:
        """The blocks."""
        return Uncertainty._of(self._model.space)

    @property
    def dt(self) -> Timebase:
        """The time base, as in python-control."""
        return self._dt

    @property
    def nstates(self) -> int:
        """The number of states of the nominal system, besides exact delays and measured data."""
        model = self._model
        if isinstance(model, ResponseModel | FunctionModel):
            return model.nstates
        if varying(model):
            return next(model.batch_of({})[0].state_matrices())[1].shape[1]
        assert isinstance(model, PlantModel)
        return len(model.plant.A)

    def isctime(self, strict: bool = False) -> bool:
        """Whether the system is continuous, as in python-control.

        Parameters
        ----------
        strict : bool, optional
            Whether a system that suits any time base is left out.
        """
        return not strict if self.dt is None else not self.dt

    def isdtime(self, strict: bool = False) -> bool:
        """Whether the system is discrete, as in python-control.

        Parameters
        ----------
        strict : bool, optional
            Whether a system that suits any time base is left out.
        """
        return not strict if self.dt is None else bool(self.dt)

    def fix(self, values: Values | None = None, /, **named: Any) -> "UncertainSystem":
        """The system with some blocks held at given values. The others stay uncertain.

        So an angle or a speed can be an operating condition, and not a tolerance. A value may lie
        outside the modelled range. A system whose margins can be proved remains so.

        Parameters
        ----------
        values : dict, optional
            Block name to one value, as for `substitute`. It must not be complex.
        **named
            The same, as keywords.

        Returns
        -------
        UncertainSystem
            It has the same signals. As after any operation, unnamed blocks are numbered afresh.

        Raises
        ------
        ValueError
            If the system is ill-posed at these values, with the other blocks nominal.

        Examples
        --------
        >>> k, speed = rf.Parameter("k", 1, percent=10), rf.Parameter("speed", 2, percent=50)
        >>> (k / (ct.tf("s") + speed)).fix(speed=3).poles({"k": 1.1})
        array([-3.+0.j])
        """
        model = vars(self).get("_model")
        if isinstance(model, FunctionModel):
            result = UncertainSystem.__new__(UncertainSystem)
            result._adopt(model.fixed(_single_values(model.space, values, named)))
        else:
            blocks = named_blocks(self._expression.blocks)
            held, keys = _single_values(Space(blocks.values()), values, named), list(blocks)
            result = as_system(fixed(self._expression, {keys[k]: x for k, x in held.items()}))
        result._keep_labels(self.input_labels, self.output_labels)
        result._signals = replace(result._signals, name=self.name)
        if (states := self._signals.states) is not None and result.nstates == len(states):
            result.update_names(states=list(states))
        return result

    def sample(
        self, Ts: float, method: str = "zoh", *arguments: Any, **options: Any
    ) -> "UncertainSystem":
        """The system in discrete time. `control.c2d` calls this method.

        Parameters
        ----------
        Ts, method, *arguments, **options
            As for `c2d`. To draw random values, use ``system.uncertainty.sample``.
        """
        return OPERATIONS["c2d"](self, Ts, method, *arguments, **options)

    def pade(self, order: int) -> "UncertainSystem":
        """The system with every exact delay approximated, so that it has finitely many states.

        Parameters
        ----------
        order : int
            The number of states of each delay, from 1 to 10.

        Returns
        -------
        UncertainSystem
            It has the same blocks and signals.

        Examples
        --------
        >>> rf.delay(0.5, order=None).pade(1).poles()
        array([-4.+0.j])
        """
        order = _checks.count("order", order, most=MAX_ORDER)
        expression = vars(self).get("_expression")
        if expression is None or (rational := approximated(expression, order)) is expression:
            return self
        result = as_system(rational, name=f"{self.name}$pade")
        result._keep_labels(self.input_labels, self.output_labels)
        return result

    def lft_data(self) -> tuple[ct.StateSpace, list[Block]]:
        """The M–Δ form, from which ``UncertainSystem(M, blocks)`` makes this system again.

        Returns
        -------
        M : StateSpace
            Its first outputs z and first inputs w close through w = Δz.
        blocks : list of blocks
            The diagonal of Δ, each with its repetitions. A `Parameter` stands there with its
            normalised value.

        Examples
        --------
        >>> M, blocks = (1 / (ct.tf("s") + rf.Parameter("a", 2, percent=50))).lft_data()
        >>> M.input_labels, blocks
        (['w[0]', 'u[0]'], [Parameter('a', 2, bounds=(1, 3))])
        """
        model = self._lft_model("lft_data")
        rows, cols = model.space.shape
        labels = {
            "inputs": prefixed("w", rows, model.input_labels),
            "outputs": prefixed("z", cols, model.output_labels),
        }
        return to_statespace(model.plant, model.dt, **labels), list(model.space.blocks)

    def _relabel(self) -> None:
        if "_model" in vars(self):
            self._model = model = copy.copy(self._model)
            model.input_labels, model.output_labels = self._signals.inputs, self._signals.outputs

    def append(self, other: Any) -> "UncertainSystem":
        """Put another system beside this one. `control.append` calls this method.

        Parameters
        ----------
        other : number, array, block or system
            Its inputs and outputs come after those of this system.

        Returns
        -------
        UncertainSystem

        Examples
        --------
        >>> (rf.Parameter("k", 3, percent=10) / ct.tf("s")).append(2).ninputs
        2
        """
        return as_system(algebra.append([as_expression(self), as_expression(other)]))

    def lft(self, other: Any, nu: int = -1, ny: int = -1) -> "UncertainSystem":
        """Close `other` around the last inputs and outputs, as `StateSpace.lft` does.

        The signals that are left keep their names.

        Parameters
        ----------
        other : number, array, block or system
            The controller. It reads with its first inputs and drives with its first outputs.
        nu : int, optional
            How many inputs of this system it drives; by default as many as possible.
        ny : int, optional
            How many outputs of this system it reads; by default as many as possible.

        Returns
        -------
        UncertainSystem

        Examples
        --------
        >>> plant = rf.ss(rf.Parameter("a", 1, percent=10), [[1, 1]], [[1], [1]], 0)
        >>> plant.lft(-3).poles()
        array([-2.+0.j])
        """
        lower = as_expression(other)
        nu, ny = (
            most if given == -1 else _checks.count(name, given, least=0, most=most)
            for name, given, most in (
                ("nu", nu, min(self.ninputs, lower.shape[0])),
                ("ny", ny, min(self.noutputs, lower.shape[1])),
            )
        )
        result = as_system(algebra.star(as_expression(self), lower, nu, ny))
        inputs, outputs = self.input_labels, self.output_labels
        inputs[len(inputs) - nu :] = getattr(other, "input_labels", [])[ny:]
        outputs[len(outputs) - ny :] = getattr(other, "output_labels", [])[nu:]
        result._keep_labels(inputs, outputs)
        return result

    def __getitem__(self, key: Any) -> "UncertainSystem":
        if not (isinstance(key, tuple) and len(key) == 2):
            raise TypeError(f"index a system as sys[outputs, inputs], got the index {key!r}")
        outputs, inputs = self._signals.outputs, self._signals.inputs
        rows, cols = positions("output", key[0], outputs), positions("input", key[1], inputs)
        result = as_system(
            algebra.select(self._expression, rows, cols), name=derived_name(self.name, "indexed")
        )
        result._keep_labels([inputs[col] for col in cols], [outputs[row] for row in rows])
        return result

    def _table(self) -> Callable[[], Array] | None:
        expression = vars(self).get("_expression")
        if expression is None or expression.is_scalar or not expression.node.is_static:
            return None

        def entry(row: int, col: int) -> Any:
            part = algebra.select(expression, [row], [col])
            system = draft(part.node).system
            return as_system(part) if system.tags else system.direct.item()

        return lambda: np.frompyfunc(entry, 2, 1)(*np.indices(expression.shape))

    def __repr__(self) -> str:
        try:
            order, blocks = counted(self.nstates, "state"), self._model.space.blocks
        except ValueError:
            order = "improper" if draft(self._expression.node).degree else "not realisable"
            blocks = tuple(named_blocks(self._expression.blocks).values())
        return describe(self._signals, order, self.dt, blocks)


@as_expression.register
def _(system: UncertainSystem) -> Expression:
    if not all(system.shape):
        raise ValueError(
            "this uncertain system has no inputs or no outputs besides those of Delta, so nothing "
            "can be connected to it"
        )
    return system._expression


def as_system(expression: Expression, **names: Any) -> UncertainSystem:
    """The users' view of an expression, with python-control's keywords for names."""
    system = UncertainSystem.__new__(UncertainSystem)
    system._expression, system._dt = expression, expression.dt
    system._signals = SignalNames.generic(expression.shape)
    if names:
        system.update_names(**names)
    return system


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


def _single_values(space: Space, values: Values | None, named: Values) -> dict[int, Any]:
    """One checked value for each of some blocks, by position, as a user's function would get it."""
    space.locate(values)
    if twice := sorted(named.keys() & (values or {}).keys()):
        raise TypeError(f"fix got {twice[0]!r} both in the dict and as a keyword")
    given = {**(values or {}), **named}
    located, points, batched = space.locate(given)
    if batched:
        raise ValueError("fix takes one value for each block, not a batch. Call it for each.")
    decoded = located.decode_each(points)[0]
    return {
        k: float(np.real(given[name])) if isinstance(block, Parameter) else decoded[name]
        for k, (name, block) in enumerate(zip(space.names, space.blocks, strict=True))
        if name in given
    }


def _close(sys: ct.LTI, space: Space) -> LFTModel:
    plant = realize(sys)
    if space.blocks:
        limits.check_states(len(plant.A))
    rows, cols = space.shape
    if rows > sys.ninputs or cols > sys.noutputs:
        raise ValueError(
            f"the blocks do not fit the system: Delta is {rows}x{cols}, so it needs {rows} inputs "
            f"and {cols} outputs, but the system has {sys.ninputs} inputs and "
            f"{sys.noutputs} outputs"
        )
    inputs, outputs = sys.input_labels[rows:], sys.output_labels[cols:]
    return LFTModel(plant, space, sys.dt, inputs, outputs, annotations_of(sys, space))
