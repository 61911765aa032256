"""Giving a model with Padé approximations the twins against which it is checked."""

from dataclasses import replace
from functools import partial

from .._types import Timebase
from ..models.model import Model
from ..models.twins import Twins
from .expression import Expression
from .finishing import to_model
from .history import History, replayed


def with_twins(model: Model, expression: Expression) -> Model:
    """The model of an expression, which can now check any Padé approximations that it has."""
    if expression.history:
        model.twins = Twins(partial(_twin, expression.history, expression.dt))
    return model


def _twin(history: History, dt: Timebase, order: int | None) -> Model:
    expression = replace(replayed(history, order), dt=dt)
    outputs, inputs = expression.shape
    return to_model(expression, [""] * inputs, [""] * outputs)
