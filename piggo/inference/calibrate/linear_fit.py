"""Fitting the linear candidates to a record's spectra."""

import copy
import functools
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from piggo.core.constants import (
    BAND_FREEDOM,
    NEGLIGIBLE_LOG_ODDS,
    PASSBAND,
    SAMPLE_WEIGHT,
    SENSOR_SHARE,
    STAGES,
    STRETCH,
    Prior,
)
from piggo.core.errors import warn_of
from piggo.core.noise import ChannelNoise, LinearFit, NoiseSettings
from piggo.core.record import Record
from piggo.core.structure import AMBIENT, Structure
from piggo.inference.calibrate.load_priors import load_priors, with_stated_sizes
from piggo.inference.calibrate.periodogram import MAX_SAMPLES, MIN_SAMPLES, ROUGH_SAMPLES, Periodogram
from piggo.inference.calibrate.realisation import Realisation
from piggo.inference.calibrate.signals import strong_part
from piggo.inference.calibrate.whittle import INCOHERENT, NORMAL, Whittle
from piggo.inference.mode_count import modes_in_band
from piggo.inference.optimiser import MAX_STEPS, Posterior, maximise, prior_scale
from piggo.model.linear.equations import LinearModel, with_known_stiffness
from piggo.model.linear.forms.form import MASS, STIFFNESS, Form, corner_of
from piggo.model.state.space import StateSpace

EXTRA_MODES = 2  # beyond those that the record shows, since the real ones may lie lower
MAX_MODES, MAX_CHANNELS = 48, 16  # beyond these, only a structure under unknown loads on modes gets linear candidates
FIRST_STEPS = 4
STRIDES = 4, 2, 1  # at each stage only one band in so many is used, and counts for them all
WORTHS = [share * SAMPLE_WEIGHT for share in STAGES]


class FittedForm(NamedTuple):
    likelihood: Whittle
    posterior: Posterior

    @classmethod
    def of(cls, likelihood: Whittle, start: np.ndarray, max_steps: int = MAX_STEPS) -> "FittedForm":
        return cls(likelihood, maximise(likelihood, start, max_steps))

    @property
    def values(self) -> dict[str, float]:
        return {name: float(value[0]) for name, value in self.likelihood.values(self.posterior.unknowns).items()}

    @property
    def log_evidence(self) -> float:
        return self.posterior.log_evidence


def _broadened(priors: Mapping[str, Prior]) -> dict[str, float]:
    """To start from: much damping and much misfit smooth the likelihood."""
    names = [name for name in priors if name.startswith("damping/") or name == INCOHERENT]
    return {name: priors[name].mean + 1.5 * priors[name].std for name in names}


def _scanned(likelihood: Whittle, known: Mapping[str, float]) -> np.ndarray:
    """The likeliest of the form's starts, with all its frequencies shifted together, and its peaks broadened."""
    priors = likelihood.model.priors
    starts = []
    spread = math.hypot(priors[STIFFNESS].std, priors[MASS].std)
    shifts = np.linspace(-2.5, 2.5, 1 + 2 * math.ceil(2.5 * spread / STRETCH)) / spread if spread else [0.0]
    for start in likelihood.model.form.starts:
        own = {name: priors[name].mean + priors[name].std * size for name, size in start.items() if name in priors}
        for shift in shifts:
            shared = {STIFFNESS: shift * priors[STIFFNESS].std ** 2, MASS: -shift * priors[MASS].std ** 2}
            starts.append(likelihood.unknowns({**known, **own, **shared, **_broadened(likelihood.priors)}))
    return max(starts, key=lambda start: likelihood.value(start) - start @ start / 2)


def _sensitivity(likelihood: Whittle, unknowns: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """[u/v/a, coordinates, coordinates]: the covariance that the unknowns' errors give Wiener's estimate."""
    data = likelihood.data
    nudge = 1e-3
    root = np.linalg.cholesky(data.density)

    def estimate(at: np.ndarray) -> np.ndarray:
        response = likelihood.response(at)
        return np.linalg.solve(response.density, root).swapaxes(1, 2) @ response.with_coordinates

    here = estimate(unknowns)
    changes = [
        (estimate(unknowns + nudge * direction) - here) / nudge for direction in np.linalg.cholesky(covariance).T
    ]
    stacked = np.concatenate(changes, axis=1)
    weights = (PASSBAND * data.lines / data.lines.sum())[:, None] * data.frequency[:, None] ** np.arange(0, 6, 2)
    return np.tensordot(weights, (stacked.conj().swapaxes(1, 2) @ stacked).real, (0, 0))


class LinearFits:
    """The fits of one structure's forms, to one periodogram.

    The likelihood's power is raised in stages, which avoids most of its local maxima. Forces must cover every peak, so
    where they are the aim the likelihood is normal.
    """

    def __init__(
        self,
        structure: Structure,
        data: Periodogram,
        levels: Mapping[str, ChannelNoise],
        modes: int,
        step: float,
        stiffness_is_known: bool = False,
    ) -> None:
        self.structure = structure
        self.data = data
        self.modes = modes
        self.step = step
        self.plain = LinearModel(Form(structure, modes, step))
        self.priors = load_priors(self.plain, data, step, levels)
        loads = [term for term in self.plain.excitation.terms if term.source == "loads"]
        self._load_ratios = [name for term in loads for name in map(term.level_of, term.signals)]
        if stiffness_is_known:
            self.plain.priors = with_known_stiffness(self.plain.priors)

    def with_stated_sizes(self) -> "LinearFits":
        """Return the priors with the loads' stated sizes, before any fit.

        Sizes that the record rules out are dropped, or the model's error would stand in for them.
        """
        sized = copy.copy(self)
        sized.priors = with_stated_sizes(self.plain, self.priors)
        if sized.priors == self.priors:
            return self
        if sized.second_stage([])[0].log_evidence > self.second_stage([])[0].log_evidence - NEGLIGIBLE_LOG_ODDS:
            return sized
        warn_of(self.structure.source, ["the record contradicts the loads' `size`, which is not used. Check its unit."])
        return self

    def likelihood(
        self, model: LinearModel, stride: int, worth: float, fixed: Mapping[str, float], freedom: float = BAND_FREEDOM
    ) -> Whittle:
        priors = model.priors | self.priors | {name: Prior(value, 0.0) for name, value in fixed.items()}
        return Whittle(model, self.data.thinned(stride), self.step, priors, stride * worth, freedom)

    def _loads_alone(self, model: LinearModel, values: Mapping[str, float], fixed: Mapping[str, float]) -> FittedForm:
        """With the structure's parameters as in `values`, or else as given."""
        structural = {name: values.get(name, prior.mean) for name, prior in model.priors.items()}
        likelihood = self.likelihood(model, STRIDES[1], WORTHS[1], structural | dict(fixed), NORMAL)
        return FittedForm.of(likelihood, likelihood.unknowns(values))

    @functools.cached_property
    def first_look(self) -> FittedForm:
        """The plain form at the likeliest of its starts, with a few steps on the loads alone."""
        first = self.likelihood(self.plain, STRIDES[0], WORTHS[0], {})
        scanned = {name: float(value[0]) for name, value in first.values(_scanned(first, {})).items()}
        structural = {name: scanned[name] for name in self.plain.priors}
        fixed = self.likelihood(self.plain, STRIDES[0], WORTHS[1], structural, NORMAL)
        return FittedForm.of(fixed, fixed.unknowns(scanned), FIRST_STEPS)

    def second_stage(self, forms: Sequence[type[Form]]) -> list[FittedForm]:
        """Return the second stage's fits of the plain form and these, the likeliest first.

        The first stage is too tempered to rule any out.
        """
        models = [self.plain, *(LinearModel(form(self.structure, self.modes, self.step)) for form in forms)]
        loads = {name: value for name, value in self.first_look.values.items() if name in self.priors}
        likelihoods = [self.likelihood(model, STRIDES[0], WORTHS[0], {}) for model in models]
        return self._refined([FittedForm.of(own, _scanned(own, loads)) for own in likelihoods], STRIDES[1], WORTHS[1])

    def _refined(self, fits: Sequence[FittedForm], stride: int, worth: float) -> list[FittedForm]:
        later = [
            FittedForm.of(self.likelihood(fit.likelihood.model, stride, worth, {}), fit.posterior.unknowns)
            for fit in fits
        ]
        return sorted(later, key=lambda fit: -fit.log_evidence)

    def of_forms(self, forms: Sequence[type[Form]]) -> list[FittedForm]:
        """Return the forms' fits at the last stage, whose power is less for a model that errs alike in neighbouring
        bands.
        """
        if not (fits := self.second_stage(forms)):
            return []
        best = self.likelihood(fits[0].likelihood.model, 1, WORTHS[1], {})
        hopeful = [fit for fit in fits if fit.log_evidence > fits[0].log_evidence - NEGLIGIBLE_LOG_ODDS]
        return self._refined(hopeful, STRIDES[2], WORTHS[2] / max(best.dispersion(fits[0].posterior.unknowns), 1.0))

    def as_given(self, like: FittedForm) -> FittedForm:
        """The simple method: only random forces are fitted, alike at every load, and stand for all that is wrong."""
        alike = {name: self.priors[name].mean for name in self._load_ratios}
        return self._loads_alone(
            self.plain, {name: like.values[name] for name in self.priors} | _broadened(self.priors), alike
        )

    def settings(self, fit: FittedForm) -> LinearFit:
        """A filter cannot carry errors that are incoherent, so most of them are left for its random forces to take."""
        likelihood, (unknowns, covariance, _) = fit
        model = likelihood.model
        values = fit.values
        own = likelihood.is_structural
        covariance = covariance * prior_scale(unknowns[own], covariance.diagonal()[own])
        coarse = likelihood.on(self.data.thinned(STRIDES[1]))
        # A larger input would bring more incoherent error with it, and so stand in for those forces.
        fixed = {name: values[name] for name in values if name in self._load_ratios or name.startswith("inputs ")}
        values = self._loads_alone(
            model, values, fixed | {INCOHERENT: values[INCOHERENT] + math.log(SENSOR_SHARE)}
        ).values
        errors = likelihood.values(unknowns + np.linalg.cholesky(covariance).T)
        std = {
            label: float(np.linalg.norm(sum(errors[name] - fit.values[name] for name in names)))
            for label, names in model.reported().items()
        }
        sensitivity = _sensitivity(coarse, coarse.unknowns(values), covariance)
        return LinearFit(model.form.name, self.modes, values, std, sensitivity.tolist())


def periodogram_of(structure: Structure, record: Record, levels: Mapping[str, ChannelNoise]) -> Periodogram | None:
    fewest = ROUGH_SAMPLES if structure.loads else MIN_SAMPLES
    return Periodogram.of(strong_part(structure, record, MAX_SAMPLES), structure.channels, levels, fewest)


def linear_fits(space: StateSpace, record: Record, levels: Mapping[str, ChannelNoise]) -> LinearFits | None:
    """Return the fits of the linear forms to a record.

    None if the record is too short for spectra, or if the extended filter would do the work in less time.
    """
    structure = space.structure
    must = bool(space.modes and space.structure.loads)
    if not (must or len(structure.channels) <= MAX_CHANNELS) or not (data := periodogram_of(structure, record, levels)):
        return None
    if (modes := modes_in_band(structure, record) + EXTRA_MODES) > MAX_MODES and not must:
        return None
    is_known = not space.options.estimate_stiffness
    modes = min(modes, max(space.modes, MAX_MODES))
    return LinearFits(structure, data, levels, modes, record.step, is_known).with_stated_sizes()


def with_loads_of(linear: Realisation, noise: NoiseSettings) -> NoiseSettings:
    """Return settings for the extended filter: the unknown loads' spectra as a linear candidate has them.

    The broadest term becomes the low-pass part, and the others peaks.
    """
    model = linear.model
    values = linear.values
    channels = dict(noise.channels)
    for load in model.structure.loads:
        source, label = ("ambient", "modes") if load.kind == AMBIENT else ("loads", load.name)
        terms = [term for term in model.excitation.terms if term.source == source]
        *sizes, rms = (float(model.excitation.levels(term, values)[0, term.signals[label][0]]) for term in terms)
        *corners, (bandwidth, _) = (np.ravel(term.corner(values)) / [math.tau, 1] for term in terms)
        peaks = tuple((size / rms, *map(float, corner)) for size, corner in zip(sizes, corners))
        mass = model.form.reduction.mass / (1 if noise.modes else math.sqrt(model.structure.n_dofs))
        rms *= mass if load.kind == AMBIENT else 1.0
        corner = math.exp(linear.fit.values[corner_of(load)]) / math.tau if load.moves_supports else 0.0
        bandwidth = min(float(bandwidth), 1 / noise.step)
        corner = min(corner, 0.25 / noise.step)
        channels[load.name] = ChannelNoise(0.0, rms, 0.0, bandwidth, peaks, corner=corner)
    return replace(noise, channels=channels)
