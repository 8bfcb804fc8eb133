"""Virtual sensing of nonlinear structures. These names are the public interface; submodules may change."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from piggo.api import (
        calibrate,
        check,
        estimate,
        expansion,
        fatigue,
        fit,
        interpolation,
        kalman,
        modes,
        place,
        simulate,
        validate,
    )
    from piggo.core.errors import DivergenceError, InputError, NotApplicableError, PiggoError, PiggoWarning
    from piggo.core.estimate import Estimate, Gaussian, Nonlinearity
    from piggo.core.estimator import Estimator
    from piggo.core.fatigue import Fatigue
    from piggo.core.model import Model
    from piggo.core.noise import NoiseSettings
    from piggo.core.options import FilterOptions
    from piggo.core.record import Record
    from piggo.core.structure import Channel, Structure
    from piggo.core.verdict import Verdict
    from piggo.dynamics.laws import EdgeLaw
    from piggo.dynamics.model_file import load_model, save_model
    from piggo.estimation.stream import Stream
    from piggo.identification.measured import MeasuredMode, ModalAnalysis
    from piggo.io.noise_file import load_noise, save_noise
    from piggo.io.records.record_file import load_record
    from piggo.io.results.histories import save_estimate
    from piggo.io.structures.structure_file import load_structure
    from piggo.learning.losses import Loss, Readings
    from piggo.placement.layout import Layout
    from piggo.report.estimate_page import write_estimate_report
    from piggo.report.sweep_page import write_report
    from piggo.systems.case import Case, System, Truth
    from piggo.systems.forcing import Forcing
    from piggo.systems.geometry import Geometry
    from piggo.systems.placement import Placement
    from piggo.systems.simulated import SimulatedSystem
    from piggo.systems.simulator import Motion

__version__ = "0.1.0"
__all__ = [
    "Case",
    "Channel",
    "DivergenceError",
    "EdgeLaw",
    "Estimate",
    "Estimator",
    "Fatigue",
    "FilterOptions",
    "Forcing",
    "Gaussian",
    "Geometry",
    "InputError",
    "Layout",
    "Loss",
    "MeasuredMode",
    "ModalAnalysis",
    "Model",
    "Motion",
    "NoiseSettings",
    "Nonlinearity",
    "NotApplicableError",
    "PiggoError",
    "PiggoWarning",
    "Placement",
    "Readings",
    "Record",
    "SimulatedSystem",
    "Stream",
    "Structure",
    "System",
    "Truth",
    "Verdict",
    "calibrate",
    "check",
    "estimate",
    "expansion",
    "fatigue",
    "fit",
    "interpolation",
    "kalman",
    "load_model",
    "load_noise",
    "load_record",
    "load_structure",
    "modes",
    "place",
    "save_estimate",
    "save_model",
    "save_noise",
    "simulate",
    "validate",
    "write_estimate_report",
    "write_report",
]

# Imported on first use, so that `piggo --help` does not wait for torch.
_HOMES = {
    "api": (
        "calibrate",
        "check",
        "estimate",
        "expansion",
        "fatigue",
        "fit",
        "interpolation",
        "kalman",
        "modes",
        "place",
        "simulate",
        "validate",
    ),
    "dynamics.laws": ("EdgeLaw",),
    "core.errors": ("DivergenceError", "InputError", "NotApplicableError", "PiggoError", "PiggoWarning"),
    "core.options": ("FilterOptions",),
    "estimation.stream": ("Stream",),
    "dynamics.model_file": ("load_model", "save_model"),
    "io.noise_file": ("load_noise", "save_noise"),
    "io.records.record_file": ("load_record",),
    "io.results.histories": ("save_estimate",),
    "io.structures.structure_file": ("load_structure",),
    "core.model": ("Model",),
    "core.noise": ("NoiseSettings",),
    "core.estimate": ("Estimate", "Gaussian", "Nonlinearity"),
    "core.fatigue": ("Fatigue",),
    "core.record": ("Record",),
    "report.estimate_page": ("write_estimate_report",),
    "report.sweep_page": ("write_report",),
    "core.structure": ("Channel", "Structure"),
    "core.estimator": ("Estimator",),
    "systems.case": ("Case", "System", "Truth"),
    "systems.simulated": ("SimulatedSystem",),
    "systems.simulator": ("Motion",),
    "systems.geometry": ("Geometry",),
    "systems.forcing": ("Forcing",),
    "systems.placement": ("Placement",),
    "learning.losses": ("Loss", "Readings"),
    "core.verdict": ("Verdict",),
    "identification.measured": ("MeasuredMode", "ModalAnalysis"),
    "placement.layout": ("Layout",),
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"piggo.{module}"), name)
    raise AttributeError(f"module 'piggo' has no attribute '{name}'")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
