"""Each requirement before and after tuning, so that nothing is traded away without a word."""

from collections.abc import Hashable, Mapping
from typing import Any

from .._clock import Clock
from .._warnings import collected_warnings
from ..results.assessment import NOT_MET, Assessment, risk_text
from ..results.report import Report
from ..results.tuned import Trade
from ..signoff.verify import verify
from ..specs.poles import Stable
from ..specs.specification import Specification
from ..study.diagnosis import requirements
from .family import BuiltDesign, DesignFamily

#: The most seconds that are spent on each of the two designs.
_SECONDS = 10.0


def sheet_of(family: DesignFamily, design: BuiltDesign) -> dict[Hashable, Specification]:
    """Stability, and then the requirements: as they were named, or else one by one."""
    sheet: dict[Any, Specification] = dict(
        family.specs if family.is_named else requirements(family.spec)
    )
    has_system = all(model.has_system for model in design.models.values())
    if has_system and Stable() not in sheet.values():
        return {"stability" + " (poles)" * ("stability" in sheet): Stable(), **sheet}
    return sheet


def trades(
    designs: tuple[BuiltDesign | None, BuiltDesign | None],
    known: tuple[Any, Any],
    sheet: Mapping[Hashable, Specification],
    allowed: Mapping[Hashable, float],
    options: dict[str, Any],
    clock: Clock,
) -> dict[Hashable, Trade]:
    """Verify the start and the tuned design. What is `known` of them may be a `Report`."""
    start, tuned = designs
    is_same = start is not None and tuned is not None and start.values == tuned.values
    after = _worst(tuned, known[1], sheet, allowed, options, clock.share(1 if is_same else 0.6))
    before = after if is_same else _worst(start, known[0], sheet, allowed, options, clock)
    return {name: Trade(before.get(name), after.get(name)) for name in sheet}


def _worst(
    design: BuiltDesign | None,
    known: Any,
    sheet: Mapping[Hashable, Specification],
    allowed: Mapping[Hashable, float],
    options: dict[str, Any],
    clock: Clock,
) -> dict[Hashable, Assessment]:
    """Each requirement in its worst condition."""
    if design is None:
        return {}
    cells = dict(known._cells) if isinstance(known, Report) else {}
    done = {name for _, name in cells}
    if missing := {name: spec for name, spec in sheet.items() if name not in done}:
        risk = {name: allowed.get(name, min(allowed.values())) for name in missing}
        seconds = min(max(clock.left, 1e-9), _SECONDS)
        try:
            with collected_warnings():  # The analyses have given them.
                report = verify(design.built, missing, risk=risk, time_limit=seconds, **options)
            cells |= report._cells
        except ValueError:  # A requirement makes no sense for this design.
            return {}
    return {
        name: max((cells[label, name] for label in design.models), key=lambda own: own._severity)
        for name in sheet
    }


def losses(found: Mapping[Hashable, Trade], sheet: Mapping[Hashable, Specification]) -> list[str]:
    """A sentence for each requirement that has surely got worse, and worse than is allowed.

    Stability is held to more: no perturbation within the radius should newly break it.
    """
    sentences = []
    for name, (before, after) in found.items():
        if before is None or after is None:
            continue
        if after.verdict == NOT_MET and (before.passed or after.risk.low > before.risk.high):
            sentences.append(
                f"Tuning has made {name} worse than the allowed risk of {after.allowed:g}: its "
                f"risk was {risk_text(before.risk)}, and is now {risk_text(after.risk)}."
            )
        elif (
            sheet[name] == Stable() and _can_fail(after) and before.worst and not _can_fail(before)
        ):
            sentences.append(
                "Tuning has given up robust stability: a perturbation within the radius now makes "
                "the loop unstable, and none was found that does so at the start."
            )
    return sentences


def _can_fail(cell: Assessment) -> bool:
    return any(worst._room <= 0 for worst in cell.worst.values())
