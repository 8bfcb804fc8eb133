"""From settings to the weighted candidates that they stand for, ready to filter."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from piggo.core.constants import SLIP_MODEL_ERROR
from piggo.core.errors import InputError, warn_of
from piggo.core.estimate import output_count
from piggo.core.noise import LinearFit, NoiseSettings, Tuning, check_channels, retuned
from piggo.core.options import FilterOptions, observed_channels
from piggo.core.record import Record, readings_in
from piggo.core.structure import Structure, physics_digest
from piggo.filters.bursts import Kicks
from piggo.filters.linear import LinearFilter
from piggo.filters.members import ExtendedMember, LinearMember, Member
from piggo.filters.mixture import Mixture
from piggo.filters.slip_member import ExtendedSlipMember, LinearSlipMember
from piggo.inference.calibrate.realisation import Realisation
from piggo.inference.calibrate.slipping import Slipping, Studied, rival_shares, slip_kicks
from piggo.inference.factory import make_filter, make_space
from piggo.model.laws.protocol import NO_LAW, Law
from piggo.model.linear.equations import LinearModel
from piggo.model.linear.forms import FORMS
from piggo.model.state.blocks.slips import Slips
from piggo.model.state.space import StateSpace

ANYWHERE = "slipping anywhere"  # a stream's candidate, whose slips no search has placed


@dataclass(eq=False)
class ExtendedModel:
    space: StateSpace
    noise: NoiseSettings
    studied: Studied | None = None

    @property
    def kicks(self) -> Kicks:
        """The kicks of its members' slips."""
        tuning = self.noise.tuning or Tuning()
        speeds = np.array(tuning.slip_speeds)
        period = self.space.layout.block(Slips).period
        return slip_kicks(speeds, np.full(len(speeds), tuning.lasting_odds), self.space.step, period)


CandidateModel = ExtendedModel | Realisation


def has_slips(model: CandidateModel) -> bool:
    return bool(len(model.space.kicked)) if isinstance(model, ExtendedModel) else isinstance(model, Slipping)


def without_law(structure: Structure, options: FilterOptions, step: float) -> StateSpace:
    return make_space(structure, NO_LAW, replace(options, gates=False), step)


def _extended(structure: Structure, law: Law, options: FilterOptions, noise: NoiseSettings) -> ExtendedModel:
    """Settings with no tuning get the filter that they were found for."""
    options = replace(options, modes=noise.modes if options.modes is None else options.modes)
    if noise.tuning is None or not options.guard:
        plain = replace(noise, tuning=None, candidates=())
        return ExtendedModel(make_space(structure, law, replace(options, guard=False), noise.step), plain)
    if not noise.tuning.uses_law:
        return ExtendedModel(without_law(structure, options, noise.step), noise)
    if not noise.tuning.slip_speeds:
        return ExtendedModel(make_space(structure, law, options, noise.step), noise)
    space = make_space(structure, law, replace(options, method="ekf"), noise.step, slips=True)
    if not (space.is_compiled and len(noise.tuning.slip_speeds) == len(structure.edges)):
        raise InputError(
            f"{structure.source}: the noise settings let members slip beside a law, which needs the same members and "
            "the compiled engine. Leave them out, or write them again with --save-noise."
        )
    return ExtendedModel(space, noise)


def linear_candidate(structure: Structure, options: FilterOptions, noise: NoiseSettings, fit: LinearFit) -> Realisation:
    try:
        if FORMS[fit.form].applies(structure):
            model = LinearModel(FORMS[fit.form](structure, fit.modes, noise.step), fit.slipping)
            fit = replace(fit, values=model.form.converted(fit.values))
            return (Slipping if fit.slipping else Realisation)(model, fit, noise, options)
        problem = f"it cannot have the form '{fit.form}'"
    except (KeyError, IndexError, ValueError, np.linalg.LinAlgError) as error:
        problem = f"missing or wrong: {error}"
    raise InputError(
        f"{structure.source}: the noise settings do not suit this structure and its channels ({problem}). "
        "Leave them out, or write them again with --save-noise."
    )


class Ensemble:
    """The outputs are an estimate's (see `core.estimate`), the observed channels' readings, the drifts, and the
    members' extensions."""

    def __init__(
        self,
        structure: Structure,
        options: FilterOptions,
        noise: NoiseSettings,
        models: Sequence[CandidateModel],
        weights: Sequence[float] = (1.0,),
    ) -> None:
        self.structure = structure
        self.options = options
        self.noise = noise
        self.models = models
        self.weights = weights
        self.observed = observed_channels(structure.channels, options)
        self.first_reading = output_count(structure)
        self.first_drift = self.first_reading + len(self.observed)
        self.first_extension = self.first_drift + len(structure.storeys)
        # [force/extension, edges]
        self.member_outputs = np.add.outer(
            [3 * structure.n_dofs, self.first_extension], np.arange(len(structure.edges))
        )

    @classmethod
    def alone(cls, space: StateSpace, noise: NoiseSettings) -> "Ensemble":
        return cls(space.structure, space.options, noise, [ExtendedModel(space, noise)])

    @classmethod
    def of(
        cls,
        structure: Structure,
        law: Law,
        options: FilterOptions,
        noise: NoiseSettings,
        built: Sequence[CandidateModel] = (),
    ) -> "Ensemble":
        """Build the candidates that these settings stand for.

        Any linear models that are `built` already are used again.
        """
        tuning = noise.tuning if options.guard else None
        check_channels(noise, [channel.name for channel in structure.channels + structure.loads])
        if (
            tuning
            and (tuning.parameters or tuning.slip_speeds or noise.candidates)
            and tuning.structure != physics_digest(structure)
        ):
            message = "the noise settings hold parameters of another structure, which are not used. Calibrate again."
            warn_of(structure.source, [message])
            noise = replace(retuned(noise, parameters={}, covariance_root={}, slip_speeds=[], grades={}), candidates=())
        if not (tuning and noise.candidates):
            model = _extended(structure, law, options, noise)
            return cls.alone(model.space, model.noise)
        known = {id(model.fit): model for model in built if isinstance(model, Realisation)}
        models = [
            known.get(id(own)) or linear_candidate(structure, options, noise, own)
            if isinstance(own, LinearFit)
            else _extended(structure, law, options, own)
            for own in (candidate.settings for candidate in noise.candidates)
        ]
        return cls(structure, options, noise, models, [candidate.weight for candidate in noise.candidates])

    def with_noise(self, noise: NoiseSettings) -> "Ensemble":
        """Return the same models under settings that differ only in their variances and their start."""
        own = [candidate.settings for candidate in noise.candidates] or [noise]
        models = [
            ExtendedModel(model.space, settings) if isinstance(model, ExtendedModel) else model  # type: ignore[arg-type]
            for model, settings in zip(self.models, own, strict=True)
        ]
        return Ensemble(self.structure, self.options, noise, models, self.weights)

    @property
    def spaces(self) -> list[StateSpace]:
        return [model.space for model in self.models if isinstance(model, ExtendedModel)]

    @property
    def slips_anywhere(self) -> bool:
        return any(candidate.name == ANYWHERE for candidate in self.noise.candidates)

    def _kicks(self, model: ExtendedModel | Slipping) -> Kicks:
        """Return its kicks. With no search to weigh one member against its rivals, they all share the bursts."""
        if not self.slips_anywhere:
            return model.kicks
        edges = model.model.slipping if isinstance(model, Slipping) else np.arange(len(self.structure.edges))
        return model.kicks._replace(rivals=rival_shares(self.structure, edges))

    def _read(self, record: Record, samples: slice) -> np.ndarray:
        return readings_in(record, self.structure.channels, samples)

    def _member(
        self, model: CandidateModel, outputs: np.ndarray, keep_covariance: bool, studied: Record | None
    ) -> Member:
        member: ExtendedSlipMember | LinearSlipMember
        if isinstance(model, ExtendedModel):
            if not has_slips(model):
                return ExtendedMember(make_filter(model.space, model.noise), outputs, keep_covariance)
            kicks = self._kicks(model)
            member = ExtendedSlipMember(make_filter(model.space, model.noise), outputs, kicks, SLIP_MODEL_ERROR)
        else:
            estimator = LinearFilter(model.steps, self.options.spike_threshold or math.inf)
            if not isinstance(model, Slipping):
                return LinearMember(estimator, self._read, outputs)
            member = LinearSlipMember(estimator, self._read, outputs, self._kicks(model), model.force_rows)
        if studied:
            if not (model.studied and model.studied[0] is studied):
                read = functools.partial(self._read, studied)
                model.studied = studied, member.learner.learned(studied.time, read, member.stretch)
            member.learner.studied = model.studied[1]
        return member

    def unseen_variance(self, outputs: np.ndarray) -> np.ndarray:
        """Return the variance of what is too slow for any sensor. Only a linear candidate can size it."""
        linear = next((model for model in self.models if isinstance(model, Realisation)), None)
        return linear.unseen_variance(outputs) if linear else np.zeros(len(outputs))

    def mixture(self, outputs: np.ndarray, keep_covariance: bool = False, studied: Record | None = None) -> Mixture:
        """New filters, before their first sample. They know when members slip in a record that they have `studied`,
        which the smoother needs."""
        members = [self._member(model, outputs, keep_covariance, studied) for model in self.models]
        scale = self.noise.tuning.band_scale if self.noise.tuning and self.noise.candidates else 1.0
        return Mixture(members, self.weights, self._read, self.structure.source, scale, self.unseen_variance(outputs))
