"""Probabilistic robustness analysis for python-control.

Start at `robustness_function`. Only the names exported here are public.
"""

import sys as _sys

from ._version import __version__ as __version__
from .analysis import compare, robustness_function
from .bounding.risk_bounds import risk_bounds
from .lti.regions import Damping, Disk, HalfPlane, Region
from .results.assessment import Assessment
from .results.breakdown import Breakdown
from .results.comparison import Comparison, Difference
from .results.margin import Margin
from .results.monte_carlo import MonteCarlo
from .results.mu import MuResponse
from .results.record import Failure
from .results.report import Report
from .results.result import RobustnessFunction, load
from .results.risk import Risk
from .results.risk_bounds import RiskBounds
from .results.risk_curve import RiskCurve
from .results.transforms import ball_to_radial, radial_to_ball
from .results.tuned import TunedDesign
from .results.worst_gain import WorstCaseGain
from .results.worst_metrics import WorstCaseMetrics, WorstValue
from .risk import failure_probability, risk_curve
from .sampling.sample_size import sample_size
from .signoff.monte_carlo import monte_carlo
from .signoff.verify import verify
from .specs.bandwidth import Bandwidth
from .specs.callbacks import Indicator, Metric, Predicate
from .specs.gain import PeakGain
from .specs.gain_bounds import GainBounds
from .specs.h2 import H2Norm
from .specs.margins import LoopMargins
from .specs.poles import PolesIn, Stable
from .specs.response_bounds import ResponseBounds
from .specs.specification import Specification
from .specs.step import StepSpec
from .specs.step_info import step_info
from .study import pictures as _pictures
from .systems import operators as _operators
from .systems.analysis_point import AnalysisPoint
from .systems.connections import append, feedback, parallel, series
from .systems.constructors import ss, tf
from .systems.functions import delay, derived
from .systems.interconnect import interconnect
from .systems.linearize import linearize
from .systems.measured import measured
from .systems.sampling import c2d
from .systems.system import UncertainSystem
from .systems.weights import fit_weight
from .tuning.tune import tune
from .uncertainty.dynamic import DynamicBlock
from .uncertainty.full import ComplexBlock, RealBlock
from .uncertainty.parameter import Parameter
from .uncertainty.scalars import ComplexScalar, RealScalar
from .uncertainty.uncertainty import Uncertainty
from .uncertainty.vector import RealVector
from .worst_case.deterministic import deterministic_margin
from .worst_case.metrics import worst_case_gain, worst_case_metrics
from .worst_case.mu import mu_response
from .worst_case.stability_radii import complex_stability_radius, real_stability_radius

_operators.register()
_pictures.register()
# Pickles from release 0.1.0 look for `Margin` here.
_sys.modules[f"{__name__}.margins.margin"] = _sys.modules[Margin.__module__]

__all__ = [
    "AnalysisPoint",
    "Assessment",
    "Bandwidth",
    "Breakdown",
    "Comparison",
    "ComplexBlock",
    "ComplexScalar",
    "Damping",
    "Difference",
    "Disk",
    "DynamicBlock",
    "Failure",
    "GainBounds",
    "H2Norm",
    "HalfPlane",
    "Indicator",
    "LoopMargins",
    "Margin",
    "Metric",
    "MonteCarlo",
    "MuResponse",
    "Parameter",
    "PeakGain",
    "PolesIn",
    "Predicate",
    "RealBlock",
    "RealScalar",
    "RealVector",
    "Region",
    "Report",
    "ResponseBounds",
    "Risk",
    "RiskBounds",
    "RiskCurve",
    "RobustnessFunction",
    "Specification",
    "Stable",
    "StepSpec",
    "TunedDesign",
    "UncertainSystem",
    "Uncertainty",
    "WorstCaseGain",
    "WorstCaseMetrics",
    "WorstValue",
    "append",
    "ball_to_radial",
    "c2d",
    "compare",
    "complex_stability_radius",
    "delay",
    "derived",
    "deterministic_margin",
    "failure_probability",
    "feedback",
    "fit_weight",
    "interconnect",
    "linearize",
    "load",
    "measured",
    "monte_carlo",
    "mu_response",
    "parallel",
    "radial_to_ball",
    "real_stability_radius",
    "risk_bounds",
    "risk_curve",
    "robustness_function",
    "sample_size",
    "series",
    "ss",
    "step_info",
    "tf",
    "tune",
    "verify",
    "worst_case_gain",
    "worst_case_metrics",
]
