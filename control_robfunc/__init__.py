"""Probabilistic robustness analysis for python-control."""

from importlib import import_module
from typing import Any

from ._version import __version__ as __version__

_HOMES = {
    "uncertainty.scalars": "RealScalar ComplexScalar",
    "uncertainty.full": "RealBlock ComplexBlock",
    "uncertainty.vector": "RealVector",
    "uncertainty.parameter": "Parameter",
    "uncertainty.dynamic": "DynamicBlock",
    "uncertainty.uncertainty": "Uncertainty",
    "models.system": "UncertainSystem",
    "models.constructors": "tf ss",
    "models.connections": "feedback series parallel append",
    "models.interconnect": "interconnect",
    "specs.specification": "Specification",
    "specs.regions": "Region HalfPlane Disk Damping",
    "specs.poles": "Stable PolesIn",
    "specs.callbacks": "Indicator Predicate",
    "specs.step": "StepSpec",
    "specs.step_info": "step_info",
    "specs.gain": "PeakGain",
    "margins.margin": "Margin",
    "margins.complex_radius": "complex_stability_radius",
    "margins.real_radius": "real_stability_radius",
    "margins.deterministic": "deterministic_margin",
    "reuse.sample_size": "sample_size",
    "results.transforms": "radial_to_ball ball_to_radial",
    "results.result": "RobustnessFunction load",
    "results.record": "Failure",
    "results.breakdown": "Breakdown",
    "results.comparison": "Comparison Difference",
    "analysis": "robustness_function compare",
}


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names.split():
            return getattr(import_module(f".{home}", __name__), name)
    raise AttributeError(name)
