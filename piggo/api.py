"""The functions behind the commands. Each takes objects, or the paths of their files."""

import math
import os
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from piggo.analysis.baselines.expansion import estimate as by_expansion
from piggo.analysis.baselines.held_out import PREDICTORS
from piggo.analysis.baselines.interpolation import estimate as by_interpolation
from piggo.analysis.baselines.kalman import estimate as by_kalman
from piggo.analysis.check import Diagnosis, diagnose
from piggo.analysis.fatigue.counting import record_fatigue
from piggo.analysis.modes.measured import ModalAnalysis, analyse_modes
from piggo.analysis.placement.candidates import Access
from piggo.analysis.placement.layout import NOISE, Layout, place_channels
from piggo.core.errors import InputError, choices_hint, warn_of
from piggo.core.estimate import Estimate
from piggo.core.fatigue import Fatigue
from piggo.core.model import Model, with_provenance
from piggo.core.noise import NoiseSettings
from piggo.core.options import FilterOptions
from piggo.core.progress import showing_progress
from piggo.core.provenance import Provenance, digest
from piggo.core.record import Record
from piggo.core.screening import admitted
from piggo.core.structure import Structure
from piggo.core.threads import one_thread
from piggo.inference.diagnose.validation import SensorCheck, check_sensors, validate_record
from piggo.inference.ensemble import Ensemble
from piggo.inference.estimate.simulation import Simulation, driven_alone
from piggo.inference.estimate.whole_record import Estimation, default_options, estimate_record, warn_beyond_faults
from piggo.inference.factory import NO_FILTER
from piggo.inference.train.local_fit import fit_local_law
from piggo.inference.train.population import Structures, distinct, first_of, population_of
from piggo.inference.train.settings import preset_for, settings_from
from piggo.io.files import PathLike
from piggo.io.records.record_file import load_record
from piggo.io.structures.structure_file import load_structure
from piggo.model.knowledge import joined
from piggo.model.laws.protocol import Law, law_of
from piggo.model.model_file import load_model

if TYPE_CHECKING:
    from piggo.model.laws.base import EdgeLaw

LAWS = ("local", "neural", "paper", "blackbox")
LOSSES = ("innovations", "force_balance_nll", "force_balance", "observation")

Records = Record | PathLike | Sequence[Record | PathLike]


def _structure(structure: Structure | PathLike) -> Structure:
    return structure if isinstance(structure, Structure) else load_structure(structure)


def _record(record: Record | PathLike, structure: Structure) -> Record:
    return record if isinstance(record, Record) else load_record(record, structure)


def _admitted(
    structure: Structure | PathLike, record: Record | PathLike, noise: NoiseSettings | None = None
) -> tuple[Structure, Record]:
    structure = _structure(structure)
    return admitted(structure, _record(record, structure), noise)


def _model(model: Model | PathLike | None) -> Model | None:
    return model if model is None or isinstance(model, Model) else load_model(model)


def _prepare(
    structure: Structure | PathLike,
    record: Record | PathLike,
    model: Model | PathLike | None,
    options: FilterOptions | None,
    noise: NoiseSettings | None = None,
) -> tuple[Structure, Record, Law, FilterOptions]:
    structure, model = joined(_structure(structure), _model(model))
    return *_admitted(structure, record, noise), law_of(model), options or default_options(model)


def _listed(records: Any) -> list[Any]:
    return [records] if isinstance(records, Record | str | os.PathLike) else list(records)


def _population(structure: Any, records: Any) -> tuple[Structures, list[Record]]:
    is_one = isinstance(structure, Structure | str | os.PathLike)
    structures, groups = ([structure], [records]) if is_one else (list(structure), _listed(records))
    if len(structures) != len(groups) or not structures:
        raise InputError(
            f"There are {len(structures)} structures, but records for {len(groups)}. "
            "Give a record, or a list of records, for each structure."
        )
    each, loaded = [], []
    for own, group in zip(map(_structure, structures), map(_listed, groups)):
        if not group:
            raise InputError(f"There is no record to fit to for {own.source}. Give at least one.")
        for working, record in (_admitted(own, item) for item in group):
            each.append(working)
            loaded.append(record)
    return population_of(each), loaded


def fit(
    structure: Structure | PathLike | Sequence[Structure | PathLike],
    records: Records | Sequence[Records],
    *,
    law: "str | EdgeLaw" = "local",
    gates: bool = False,
    epochs: int | None = None,
    seed: int = 0,
    progress: bool = False,
    memory: bool = True,
    loss: str | None = None,
    effort: float = 1.0,
) -> Model:
    """Learn the members' nonlinear force from one or more records of a structure.

    For several structures of one kind, give a list of them, and a list with the record or records of each.
    `law` is "local" (PiGGO's own), "neural", "paper", "blackbox", or an `EdgeLaw` of yours, which is trained in place.
    `loss="innovations"` trains any law through the filter; by default only the first two are.
    With `gates`, each member carries its own share of the law. `seed` sets a network's first weights.
    The local law is given hysteresis if the records show it; `memory=False` skips that search. `effort` multiplies
    the budget of all the search that follows its first fit, which is about a minute.
    """
    if isinstance(law, str) and law not in LAWS:
        raise InputError(f"Unknown law '{law}'. {choices_hint(law, LAWS)}")
    if loss is not None and loss not in LOSSES:
        raise InputError(f"Unknown loss '{loss}'. {choices_hint(str(loss), LOSSES)}")
    if law == "local" and loss not in (None, "innovations"):
        raise InputError(
            f"The local law is fitted to the filter's innovations, not by the loss '{loss}'. Leave it out."
        )
    if law == "blackbox" and loss == "innovations":
        raise InputError("The black box has no physical state to filter. Train it with an open-loop loss.")
    changes: dict[str, Any] = {"gates": gates, "memory": memory, "effort": effort} | (
        {} if epochs is None else {"epochs": epochs}
    )
    settings = settings_from(preset_for(law if isinstance(law, str) else "custom") | changes)
    structures, listed = _population(structure, records)
    changes |= {"loss": loss} if loss else {}
    if not (law == "local" or any(own.can_move.any() for own in distinct(structures))):
        raise InputError(f"{first_of(structures).source} has no edges for a law to act on. Fit the local law.")
    with showing_progress(progress):
        if law == "local":
            model = fit_local_law(structures, listed, settings)
        else:
            from piggo.experiment.fitting import fit_by_descent  # Lightning is slow to import

            model = fit_by_descent(structures, listed, law, seed, **changes)
    inputs = {"structures": digest(structures), "records": digest([(own.time, own.values) for own in listed])}
    stated = changes | {"law": law if isinstance(law, str) else type(law).__name__, "seed": seed}
    return with_provenance(model, Provenance(inputs=inputs, settings=stated))


def estimate(
    structure: Structure | PathLike,
    record: Record | PathLike,
    model: Model | PathLike | None = None,
    *,
    options: FilterOptions | None = None,
    noise: NoiseSettings | None = None,
    smooth: bool = True,
    keep_covariance: bool = False,
    progress: bool = False,
) -> Estimate:
    """Estimate the displacement, velocity and acceleration of every free node, with standard deviations.

    With no `model` the structure is used as its file states it. With no `noise` the filter is calibrated on the record.
    Later samples improve earlier ones; with `smooth=False` only the past is used, as in a stream. `keep_covariance`
    also returns the state's covariance, which only that filter has.
    """
    with showing_progress(progress):
        return estimate_record(*_prepare(structure, record, model, options, noise), noise, smooth, keep_covariance)


@one_thread()
def simulate(
    structure: Structure | PathLike,
    record: Record | PathLike,
    model: Model | PathLike | None = None,
    *,
    options: FilterOptions | None = None,
    from_rest: bool = False,
    progress: bool = False,
) -> Estimate:
    """Predict the response to the record's inputs, with intervals. No sensor is read, and the record need hold none.

    The mean starts at rest. With `from_rest` the intervals take that as certain.
    """
    structure, model = joined(driven_alone(_structure(structure)), _model(model))
    with showing_progress(progress):
        record = _admitted(structure, record)[1]
        simulation = Simulation(structure, record, model, options, from_rest)
        found = simulation.explained(simulation.histories())
    warn_beyond_faults(structure, record, found.verdict.warnings if found.verdict else ())
    return found


def _calibrated(
    structure: Structure, record: Record, law: Law, options: FilterOptions, noise: NoiseSettings | None
) -> Ensemble:
    estimation = Estimation(structure, record, law, options, noise)
    if estimation.open_loop:
        raise InputError(NO_FILTER)
    tuning = estimation.settings().tuning
    warn_of(structure.source, tuning.warnings if tuning else ())
    return estimation.ensemble


@one_thread()
def calibrate(
    structure: Structure | PathLike,
    record: Record | PathLike,
    model: Model | PathLike | None = None,
    *,
    options: FilterOptions | None = None,
) -> NoiseSettings:
    """Return the noise settings that `estimate` would choose for this record. A `Stream` needs them."""
    return _calibrated(*_prepare(structure, record, model, options), None).noise


@one_thread()
def validate(
    structure: Structure | PathLike,
    record: Record | PathLike,
    model: Model | PathLike | None = None,
    *,
    options: FilterOptions | None = None,
    noise: NoiseSettings | None = None,
    progress: bool = False,
    baselines: bool = True,
) -> list[SensorCheck]:
    """Hold out each sensor in turn, and report how well the others predict it: in PiGGO, and in each baseline.

    There is a check for each channel, with the columns of `piggo validate`. Its `baselines` has their NMSE, and its
    `not_applicable` the reasons of any that could not be used.
    """
    structure, record, law, options = _prepare(structure, record, model, options, noise)
    check_sensors(structure)
    with showing_progress(progress):
        ensemble = _calibrated(structure, record, law, options, noise)
        return validate_record(ensemble, law, record, PREDICTORS if baselines else None)


def _check_corner(corner: float | None) -> None:
    if corner is not None and not (isinstance(corner, int | float) and 0 < corner < math.inf):
        raise InputError(f"corner={corner} is no frequency. Give a positive one in Hz, or leave it out.")


@one_thread()
def interpolation(
    structure: Structure | PathLike, record: Record | PathLike, *, corner: float | None = None
) -> Estimate:
    """Interpolate between the sensors and the supports: a baseline with no model and no error bars.

    Signals are integrated behind a high-pass filter, whose `corner` (Hz) is by default found from their spectra.
    The motion in a direction that no sensor measures is NaN, with a warning.
    """
    _check_corner(corner)
    return by_interpolation(*_admitted(structure, record), corner)


@one_thread()
def expansion(structure: Structure | PathLike, record: Record | PathLike, *, corner: float | None = None) -> Estimate:
    """Estimate by modal expansion in frequency bands: a baseline with no error bars.

    Below `corner` (Hz), static shapes are fitted to the gauges, and accelerometers are not used.
    """
    _check_corner(corner)
    return by_expansion(*_admitted(structure, record), corner)


@one_thread()
def kalman(structure: Structure | PathLike, record: Record | PathLike) -> Estimate:
    """Run the Kalman smoother of the stated linear model: a baseline, whose noise is fitted by likelihood."""
    return by_kalman(*_admitted(structure, record))


def fatigue(
    structure: Structure | PathLike,
    record: Record | PathLike,
    model: Model | PathLike | None = None,
    *,
    options: FilterOptions | None = None,
    noise: NoiseSettings | None = None,
    progress: bool = False,
) -> Fatigue:
    """Count rainflow cycles at the virtual channels, and return equivalent ranges and Miner's sums with intervals."""
    structure = _structure(structure)
    if not structure.virtual:
        raise InputError(f"{structure.source} has no place at which to count cycles. Name some under `virtual`.")
    structure, record, law, options = _prepare(structure, record, model, options, noise)
    with showing_progress(progress):
        found = record_fatigue(structure, record, law, options, noise)
    warn_beyond_faults(structure, record, found.warnings)
    return found


@one_thread()
def modes(
    structure: Structure | PathLike, record: Record | PathLike, *, max_frequency: float | None = None
) -> ModalAnalysis:
    """Identify the natural frequencies, damping ratios and mode shapes in a record, and pair them with the model's.

    Measured inputs are used where there are any. `max_frequency` (Hz) is by default 1.5 times that of the model's
    tenth mode.
    """
    structure, record = _admitted(structure, record)
    found = analyse_modes(structure, record, max_frequency)
    warn_of(record.source, found.warnings)
    return found


@one_thread()
def place(
    structure: Structure | PathLike,
    count: int,
    *,
    kinds: str | Sequence[str] = "acceleration",
    only: str | Sequence[str] = (),
    exclude: str | Sequence[str] = (),
    band: Sequence[float] | None = None,
    noise_ratio: float = NOISE,
    progress: bool = False,
) -> Layout:
    """Choose `count` more sensors, to minimise the expected error at the virtual channels, or else at every node.

    `kinds` may hold "acceleration", "velocity", "displacement" and "strain". `only` and `exclude` name nodes, beams or
    edges, with `*` and `?` as wildcards. `band` is the loads' lowest and highest frequency, in Hz, and `noise_ratio` a
    sensor's noise over a typical signal.
    """
    kinds, only, exclude = ([names] if isinstance(names, str) else names for names in (kinds, only, exclude))
    with showing_progress(progress):
        return place_channels(_structure(structure), count, kinds, Access(only, exclude), band, noise_ratio)


def check(structure: Structure | PathLike, record: Record | PathLike | None = None) -> Diagnosis:
    """Report what was understood from the files, and what looks wrong.

    Print the result, or read its `warnings`, its natural `frequencies` and the record's spectral `peaks`, in Hz.
    """
    structure = _structure(structure)
    return diagnose(structure, None if record is None else _record(record, structure))
