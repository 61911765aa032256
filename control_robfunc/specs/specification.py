"""What every specification provides, and the conjunction of several."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass
from functools import partial, singledispatch
from typing import Any, NamedTuple

import numpy as np

from .._types import Array, Timebase, Values
from ..kernels.constants import EPS
from ..kernels.jit import COMPILED
from ..lti.regions import Region
from ..models.lft_model import LFTModel
from ..models.model import Batch, Model
from ..models.stand_in import warn_of_doubts
from ..screens.enclosures import pays_to_measure
from ..screens.screen import Screen, Workload, screened
from ..screens.shared import in_pieces
from ..systems.system import as_model
from .conditions import Condition
from .frequency_limits import GainLimit, LoopLimits
from .outlines import ResponseLimits

ILL_POSED = "the loop is ill-posed"
#: What warns about the samples that a user gives, ``check(spec, model, values, shows_metrics)``.
#: `doubts.py` needs this file, and so registers its check here.
SAMPLE_CHECKS: list[Callable[["Specification", Model, Values | None, bool], None]] = []


class Limit(NamedTuple):
    """The range that a specification allows a metric. None leaves that side open."""

    lower: float | None = None
    upper: float | None = None


class Judge(ABC):
    """A specification bound to one model."""

    #: A screen whose verdicts are on this judge and its prerequisites together.
    shortcut: Screen | None = None

    @abstractmethod
    def passes(self, batch: Batch) -> Array:
        """Whether each sample meets the specification. An ill-posed one does not."""

    @abstractmethod
    def explain(self, sample: Batch) -> str:
        """Why the one sample of a batch fails: the requirement, its value and its limit."""

    def slack(self, batch: Batch) -> Array | None:
        """How far each sample is from failing, or None if only verdicts can be had.

        It is a pure number that varies continuously: about ``1 - value / limit`` for the
        tightest limit, and ``-inf`` if ill-posed. It guides searches; only `passes` decides.
        The batch may be empty.
        """
        return None

    def measure(self, batch: Batch) -> dict[str, Array]:
        """What the specification measures of each sample, by name; NaN where undefined."""
        return {}

    def frequency(self, sample: Batch) -> float | None:
        """The frequency, in radians per unit of time, at which one sample fails, if it has one."""
        return None

    def joined(self, later: "Judge") -> "Judge | None":
        """One judge for this and the next operand of ``&``, if the two can share their work."""
        return None

    def reason(self, sample: Batch) -> str:
        """`explain`, with the quantity that has no meaning if that is why the sample fails."""
        cause = sample.model.undefined(sample.points[0])
        return self.explain(sample) + (f"; {cause}" if cause else "")


class Specification(ABC):
    """A requirement on a system. ``a & b`` requires both."""

    @abstractmethod
    def judge(self, model: Model, workload: Workload | None) -> Judge:
        """Check that the specification makes sense for `model`, and bind it.

        With no `workload`, every sample takes the reference path. The judge is shown only
        samples that meet the `prerequisites`.
        """

    def prerequisites(self) -> tuple["Specification", ...]:
        """What must hold before this can be measured. A conjunction tests each just once."""
        return ()

    def parts(self) -> tuple["Specification", ...]:
        """The operands of ``&``, each after its prerequisites, in the order of testing."""
        return (*self.prerequisites(), self)

    def terms(self) -> tuple["Specification", ...]:
        """The distinct operands of ``&``, without the prerequisites that they only imply."""
        return (self,)

    def limits(self) -> dict[str, Limit]:
        """The limit on each key of `evaluate` that has one.

        `Stable` lists both ``abscissa`` and ``spectral_radius``. A system has one of the two.
        """
        return {}

    def metrics(self) -> tuple[str, ...]:
        """Every key that `evaluate` may give, limited or not."""
        return tuple(self.limits())

    def limited(self, metric: str, limit: Limit) -> "Specification":
        """The single requirement that `metric`, on the same signals, meets `limit` instead."""
        raise unknown_metric(self, metric)

    def requirements(self) -> dict[str, "Specification"]:
        """The single requirements within this one by label, for a breakdown of failures."""
        return {repr(self): self}

    def region(self, dt: Timebase) -> Region | None:
        """Where the poles must lie, if that is all that this asks."""
        return None

    def conditions(self, model: LFTModel) -> tuple[Condition, ...] | None:
        """What to prove for the deterministic margin, or None if there is no theory.

        Given the `prerequisites`, a sample must pass exactly where they all hold.
        """
        region = self.region(model.dt)
        return None if region is None else (region,)

    def after(self, earlier: Collection["Specification"]) -> "Specification":
        """This requirement for a breakdown, with whichever `earlier` ones must shield it."""
        return self

    def response_limits(self) -> ResponseLimits | None:
        """The limits to draw over time responses, if there are any."""
        return None

    def gain_limit(self) -> GainLimit | None:
        """The signals to show in a Bode plot and the limit to draw over them, if there are any."""
        return None

    def loop_limits(self) -> LoopLimits | None:
        """The margins to draw over the loop at an analysis point, if there are any."""
        return None

    def fingerprint(self) -> str:
        """What a checkpoint records of this. It must stay the same in later releases."""
        return repr(self)

    def holds(self, system: Any, values: Values | None = None) -> bool | Array:
        """Test the specification.

        Parameters
        ----------
        system : UncertainSystem, StateSpace or TransferFunction
            The system.
        values : dict, optional
            Block name to value, or to a batch of values. A name left out is nominal.

        Returns
        -------
        bool or ndarray of bool
            The verdict; an array for a batch. An ill-posed loop fails.
        """
        model = as_model(system)
        batch, batched = model.batch_of(values)
        verdicts = bind(self, batch.model, None).passes(batch)
        warn_of_doubts(batch)
        for check in SAMPLE_CHECKS:
            check(self, model, values, False)
        return verdicts if batched else bool(verdicts[0])

    def evaluate(self, system: Any, values: Values | None = None) -> dict[str, Any]:
        """Measure the quantities that the specification limits.

        Parameters
        ----------
        system : UncertainSystem, StateSpace or TransferFunction
            The system.
        values : dict, optional
            Block name to value, or to a batch of values. A name left out is nominal.

        Returns
        -------
        dict
            Floats, or arrays for a batch; NaN where a quantity is undefined, as for an unstable
            system. If operands of ``&`` measure the same quantity, later keys end in ``_2``, ...
            The metrics of `Stable` appear only if it is an operand itself.
        """
        model = as_model(system)
        batch, batched = model.batch_of(values)
        found = Measurer(self, batch.model, _workload_of(batch))(batch)
        warn_of_doubts(batch)
        for check in SAMPLE_CHECKS:
            check(self, model, values, True)
        return found if batched else {key: float(column[0]) for key, column in found.items()}

    def __and__(self, other: "Specification") -> "Specification":
        if not isinstance(other, Specification):
            return NotImplemented
        return AllOf((self, other))

    def __bool__(self) -> bool:
        raise TypeError("a specification has no truth value; join two with &, not with 'and'")


@dataclass(frozen=True)
class AllOf(Specification):
    """Several specifications, all of which must hold."""

    operands: tuple[Specification, ...]

    def parts(self) -> tuple[Specification, ...]:
        return tuple(dict.fromkeys(part for spec in self.operands for part in spec.parts()))

    def terms(self) -> tuple[Specification, ...]:
        return tuple(dict.fromkeys(term for spec in self.operands for term in spec.terms()))

    def limits(self) -> dict[str, Limit]:
        return {
            key: term.limits()[name]
            for key, (term, name) in self._sources().items()
            if name in term.limits()
        }

    def metrics(self) -> tuple[str, ...]:
        return tuple(self._sources())

    def limited(self, metric: str, limit: Limit) -> Specification:
        if metric not in self._sources():
            raise unknown_metric(self, metric)
        term, name = self._sources()[metric]
        return term.limited(name, limit)

    def _sources(self) -> dict[str, tuple[Specification, str]]:
        """For each key of `evaluate`, the term that measures it, and its name there."""
        terms = self.terms()
        keys = _numbered(term.metrics() for term in terms)
        return {
            key: (term, name)
            for term, own in zip(terms, keys, strict=True)
            for name, key in own.items()
        }

    def requirements(self) -> dict[str, Specification]:
        return requirements_of(self)

    def judge(self, model: Model, workload: Workload | None) -> Judge:
        return bind(self, model, workload)

    def __repr__(self) -> str:
        return " & ".join(map(repr, self.operands))


class Measurer:
    """The metrics of a specification, bound once to a model and called on many batches.

    With a `workload`, fast paths are set up for it. Threads may share a measurer.
    """

    def __init__(self, spec: Specification, model: Model, workload: Workload | None) -> None:
        terms = spec.terms()
        needs = [_needs(term, terms[:k]) for k, term in enumerate(terms)]
        if workload is not None:
            workload = workload._replace(shared=workload.shared or any(needs)) if COMPILED else None
        self._gates = {own: bind(AllOf(own), model, workload) for own in dict.fromkeys(needs)}
        if workload is not None:
            workload = workload._replace(judged=False)
        judges = [judge_of(term, model, workload) for term in terms]
        nothing = model.batch(model.space.nominal()[:0])
        names = [tuple(judge.measure(nothing)) for judge in judges]
        numbered = _numbered(
            (*term.metrics(), *own) for term, own in zip(terms, names, strict=True)
        )
        #: What must hold before each term is measured, its judge, and the names of its metrics.
        self._terms = [term for term in zip(needs, judges, names, strict=True) if term[2]]
        #: The keys that this model has, and the limits of those that are limited.
        self.keys = tuple(
            keys[name] for keys, own in zip(numbered, names, strict=True) for name in own
        )
        self.limits = {key: own for key, own in spec.limits().items() if key in self.keys}

    def __call__(self, batch: Batch) -> dict[str, Array]:
        """Each key of `evaluate` for each sample; NaN where it is undefined."""
        table = in_pieces(batch, self._table)
        return dict(zip(self.keys, table.T.copy(), strict=True))

    def _table(self, batch: Batch) -> Array:
        table, column = np.full((len(batch), len(self.keys)), np.nan), 0
        admitted: dict[tuple[Specification, ...], Array] = {}
        for needs, judge, names in self._terms:
            if needs not in admitted:
                admitted[needs] = np.flatnonzero(self._gates[needs].passes(batch))
            rows = admitted[needs]
            found = judge.measure(batch if rows.size == len(batch) else batch.take(rows))
            for name in names:
                table[rows, column] = found[name]
                column += 1
        return table


def _needs(term: Specification, earlier: Sequence[Specification]) -> tuple[Specification, ...]:
    """What must hold before a term is looked at: its prerequisites, and what shields it."""
    parts = AllOf(tuple(earlier)).parts()
    return tuple(part for part in term.after(parts).parts() if part != term)


def _workload_of(batch: Batch) -> Workload | None:
    """The workload of measuring just this batch, if fast paths would pay."""
    model = batch.model
    if not pays_to_measure(batch) or model.loop is None or model.space.dynamic:
        return None
    sizes = model.space.sizes(batch.points)
    return Workload(float(sizes[np.isfinite(sizes)].max(initial=0)) or 1.0, len(batch))


def _numbered(groups: Iterable[Iterable[str]]) -> list[dict[str, str]]:
    """A distinct key for each name of each group: the name, then ``name_2``, ``name_3``, ..."""
    taken: set[str] = set()
    uses: Counter[str] = Counter()
    found = []
    for names in groups:
        keys = {}
        for name in dict.fromkeys(names):
            key = name
            while key in taken:
                uses[name] += 1
                key = f"{name}_{uses[name] + 1}"
            taken.add(key)
            keys[name] = key
        found.append(keys)
    return found


def unknown_metric(spec: Specification, metric: str) -> ValueError:
    """The error for a name that is not one of the metrics of `spec`."""
    known = ", ".join(map(repr, spec.metrics())) or "none"
    return ValueError(f"{spec!r} has no metric {metric!r}; it has {known}")


def one_side(metric: str, limit: Limit, side: str) -> float:
    """The "lower" or the "upper" end of `limit`, for a metric that is limited on that side only."""
    value, other = limit if side == "lower" else limit[::-1]
    if value is None or other is not None:
        raise ValueError(f"{metric} takes a limit on its {side} side only, got {limit!r}")
    return value


def judge_of(spec: Specification, model: Model, workload: Workload | None) -> Judge:
    """The judge of one part of a specification, without its prerequisites."""
    if model.has_system and not model.has_states:
        return judge_without_states(spec, model, workload)
    return spec.judge(model, workload)


@singledispatch
def judge_without_states(spec: Specification, model: Any, workload: Workload | None) -> Judge:
    """The judge for exact delays and measured data. The `sweep_` files register theirs here.

    Any other judge gets an error as soon as it asks for a state matrix.
    """
    return spec.judge(model, workload)


def bind(spec: Specification, model: Model, workload: Workload | None) -> Judge:
    """The judge of `spec` together with its prerequisites."""
    parts = spec.parts()
    needed = {own for k, part in enumerate(parts) for own in _needs(part, parts[:k])}
    if not COMPILED:
        workload = None
    if workload is not None and any(part.prerequisites() for part in parts):
        workload = workload._replace(shared=True)
    judges: list[Judge] = []
    is_prerequisite = []
    for part in parts:
        judge = judge_of(part, model, workload)
        if judges and (both := judges[-1].joined(judge)):
            judges[-1] = both
        else:
            judges.append(judge)
            is_prerequisite.append(part in needed)
    if len(judges) == 1:
        return judges[0]
    shortcut = judges[1].shortcut if judges and parts[1].parts() == parts[:2] else None
    return _Chain(judges, is_prerequisite, shortcut, shares=bool(workload and workload.shared))


def requirements_of(spec: Specification) -> dict[str, Specification]:
    """Every single requirement of `spec` and of its prerequisites, under distinct labels."""
    found: dict[str, Specification] = {}
    for part in spec.parts():
        for label, requirement in part.requirements().items():
            if requirement not in found.values():
                found[f"{label} ({len(found) + 1})" if label in found else label] = requirement
    return found


class _Chain(Judge):
    """Judges in a row, each of which sees only what passed the ones before it."""

    def __init__(
        self,
        judges: list[Judge],
        is_prerequisite: list[bool],
        for_first_two: Screen | None,
        *,
        shares: bool,
    ) -> None:
        self.judges, self.is_prerequisite, self.shares = judges, is_prerequisite, shares
        self.tests: list[Callable[[Batch], Array]] = [judge.passes for judge in judges]
        if for_first_two:
            both = partial(_pass_all, self.tests[:2])
            self.tests[:2] = [partial(screened, [for_first_two], reference=both)]

    def passes(self, batch: Batch) -> Array:
        verdicts = partial(_pass_all, self.tests)
        return in_pieces(batch, verdicts) if self.shares else verdicts(batch)

    def slack(self, batch: Batch) -> Array | None:
        """The least slack among the limits, in tiers that keep the order within each.

        A sample that only misses limits lies in [-1, 0), and one that fails a prerequisite
        below -1. A part that has no slack counts as -1 where it fails, and not at all where it
        holds. A prerequisite that holds counts only if no limit has a slack: the distance of a
        slow pole from the axis would otherwise hide every limit.
        """
        least, alive = np.full(len(batch), np.inf), np.arange(len(batch))
        guided = False
        for judge, is_prerequisite in zip(self.judges, self.is_prerequisite, strict=True):
            if is_prerequisite:
                passed = judge.passes(batch.take(alive))
                failed, alive = alive[~passed], alive[passed]
                own = judge.slack(batch.take(failed))
                own = np.full(failed.size, -np.inf) if own is None else np.minimum(own, -EPS)
                least[failed] = np.where(np.isneginf(own), own, _bounded(own) - 1)
            elif (own := judge.slack(batch.take(alive))) is not None:
                least[alive], guided = np.minimum(least[alive], _bounded(own)), True
            else:
                shown = alive[least[alive] >= 0]
                least[shown[~judge.passes(batch.take(shown))]] = -1
        if not guided:
            if (own := self.judges[0].slack(batch.take(alive))) is None:
                return None
            least[alive] = np.minimum(least[alive], own)
        return np.where(batch.well_posed(), least, -np.inf)

    def explain(self, sample: Batch) -> str:
        return self._first_broken(sample).explain(sample)

    def frequency(self, sample: Batch) -> float | None:
        return self._first_broken(sample).frequency(sample)

    def _first_broken(self, sample: Batch) -> Judge:
        return next((one for one in self.judges if not one.passes(sample)[0]), self.judges[-1])


def _pass_all(tests: Sequence[Callable[[Batch], Array]], batch: Batch) -> Array:
    verdicts, alive = np.zeros(len(batch), dtype=bool), np.arange(len(batch))
    for test in tests:
        passed = test(batch)
        if not passed.all():
            alive, batch = alive[passed], batch.take(np.flatnonzero(passed))
        if not alive.size:
            break
    verdicts[alive] = True
    return verdicts


def _bounded(slack: Array) -> Array:
    """A slack with its negative values drawn into [-1, 0), in the same order."""
    below = np.maximum(np.minimum(slack, 0), -1 / EPS**2)
    return np.where(slack < 0, below / (1 - below), slack)
