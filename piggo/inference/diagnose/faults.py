"""Name the likely fault in a set-up, by mending each suspect in turn and seeing whether a linear model then fits."""

import contextlib
import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from piggo.core.constants import FAULT_EVIDENCE, GOOD_NMSE, MAX_INTERVAL_SCALE, MISSED_NMSE, PLAUSIBLE_MOVE, USABLE_NMSE
from piggo.core.errors import InputError
from piggo.core.noise import ChannelNoise, Tuning
from piggo.core.progress import task
from piggo.core.record import Record
from piggo.core.resampling import without_holes
from piggo.core.screening import dead_channels, without_channels
from piggo.core.structure import Structure
from piggo.inference.calibrate.levels import calibration_part, first_guess
from piggo.inference.calibrate.linear_fit import EXTRA_MODES, MAX_MODES, FittedForm, LinearFits, periodogram_of
from piggo.inference.calibrate.periodogram import MIN_SAMPLES, Periodogram
from piggo.inference.calibrate.realisation import Realisation
from piggo.inference.calibrate.signals import LEAST_SAMPLES, even_signals, response_energy
from piggo.inference.ensemble import Ensemble
from piggo.inference.held_out import can_hold_out
from piggo.inference.mode_count import modes_in_band
from piggo.model.laws.protocol import NO_LAW, Law
from piggo.model.linear.eigen import CACHED_ROWS
from piggo.model.linear.forms import forms_for
from piggo.model.linear.forms.form import MASS, STIFFNESS, Form
from piggo.model.linear.modes import lowest_modes


def incoherent_share(inputs: np.ndarray, responses: np.ndarray) -> float:
    """How much of the responses no linear system could make from the inputs. Both have a row a signal.

    It is a median over the frequencies where the response is strong: at a sharp peak, leakage looks like incoherence.
    """
    length = max(8, inputs.shape[1] // (2 + len(inputs)))
    window = np.hanning(length + 1)[:-1]

    def transforms(signals: np.ndarray) -> np.ndarray:
        segments = np.lib.stride_tricks.sliding_window_view(signals, length, axis=1)[:, :: length // 4]
        spectra = np.fft.rfft((segments - segments.mean(2, keepdims=True)) * window)
        return spectra.T / np.maximum(signals.std(1), 1e-300)  # [frequencies, segments, signals]

    causes = transforms(inputs)
    effects = transforms(responses)
    left, power = (
        np.sum(np.abs(x) ** 2, axis=(1, 2)) for x in (effects - causes @ (np.linalg.pinv(causes) @ effects), effects)
    )
    strongest = np.argsort(-power)
    count = max(LEAST_SAMPLES, np.searchsorted(np.cumsum(power[strongest]), 0.97 * power.sum()))
    return float(np.median(left[strongest[:count]] / power[strongest[:count]]))


UNITS = {9.80665: "g and m/s²", 100.0: "cm and m, or mg and m/s²", 1000.0: "mm and m, or kN and N"}
# The budget: the sensors that are searched, the places and edges that are tried, and the suspects that get a fit.
MAX_SENSORS, MAX_PLACES, MAX_FITS = 6, 10, 6


class Suspect(NamedTuple):
    """The set-up as it would be with one fault mended."""

    kind: str
    message: str
    structure: Structure
    mixing: np.ndarray  # [channels, channels]: from the readings to the mended ones


def _channel_suspects(structure: Structure) -> Iterator[Suspect]:
    channels = structure.channels
    same = np.eye(len(channels))
    for channel, own in zip(channels, map(np.diag, same)):
        message = f"channel '{channel.name}' seems to be mounted backwards. If so, give it `scale: -1`."
        yield Suspect("sign", message, structure, same - 2 * own)
        for (size, units), power in itertools.product(UNITS.items(), (1, -1)):
            message = (
                f"channel '{channel.name}' seems to be in the wrong unit: it reads about {size:.3g} times too "
                f"{'high' if power < 0 else 'low'}, as between {units}. Check its `unit` and `scale`."
            )
            yield Suspect("unit", message, structure, same + (size**power - 1) * own)
    for (i, first), (j, second) in itertools.combinations(enumerate(channels), 2):
        if first.kind.removeprefix("ground_") == second.kind.removeprefix("ground_"):
            message = f"channels '{first.name}' and '{second.name}' seem to be swapped. Check their cables and columns."
            yield Suspect("swap", message, structure, same - np.outer(same[i] - same[j], same[i] - same[j]))


def _place_suspects(structure: Structure) -> Iterator[Suspect]:
    names = structure.node_names
    for channel in (channel for channel in structure.channels if channel.node >= 0):
        others = np.setdiff1d(np.flatnonzero(~structure.held[:, channel.direction]), [channel.node])
        distance = np.linalg.norm(structure.position[others] - structure.position[channel.node], axis=1)
        for node in others[np.argsort(distance, kind="stable")[:MAX_PLACES]]:
            moved = tuple(replace(c, node=int(node)) if c == channel else c for c in structure.channels)
            message = (
                f"channel '{channel.name}' seems to be on the wrong floor or node: it fits "
                f"'{names[node]}' far better than '{names[channel.node]}'. Check its `node`."
            )
            yield Suspect("place", message, replace(structure, channels=moved), np.eye(len(moved)))


def _stiffness_suspects(structure: Structure, edges: Sequence[int]) -> Iterator[Suspect]:
    def scaled(kind: str, message: str, factor: np.ndarray | float) -> Suspect:
        linear = (
            structure.linear.stiffened(factor) if structure.linear and isinstance(factor, float) else structure.linear
        )
        mended = replace(structure, stiffness=structure.stiffness * factor, linear=linear)
        return Suspect(kind, message, mended, np.eye(len(structure.channels)))

    for power, word in ((-1, "high"), (1, "low")):
        for size in (10.0, 100.0):
            message = f"the stiffnesses seem about {size:g} times too {word} for the masses. Check the units of both."
            yield scaled("all", message, size**power)
        for edge in edges:
            message = f"the stiffness of '{structure.edge_names[edge]}' seems about 10 times too {word}. Check it."
            yield scaled("edge", message, np.where(np.arange(len(structure.edges)) == edge, 10.0**power, 1.0))


class _Case:
    """One suspect's linear models. Their evidence is that of the readings as they were given."""

    def __init__(
        self, suspect: Suspect, data: Periodogram, levels: Sequence[ChannelNoise], record: Record, modes: int
    ) -> None:
        mixing = suspect.mixing
        self.suspect = suspect
        data = data._replace(density=mixing @ data.density @ mixing.T, variance=mixing**2 @ data.variance)
        stds = np.abs(mixing) @ [level.std for level in levels]
        mended = {channel.name: ChannelNoise(std, 0.0) for channel, std in zip(suspect.structure.channels, stds)}
        self.fits = LinearFits(suspect.structure, data, mended, modes, record.step)
        self._log_volume = 2 * np.linalg.slogdet(mixing)[1]
        self.first_look = self._as_given(self.fits.first_look)

    def _as_given(self, fit: FittedForm) -> float:
        return fit.log_evidence + self._log_volume * fit.likelihood.power * len(fit.likelihood.data.lines)

    def log_evidence(self, forms: Sequence[type[Form]]) -> float:
        """Return the log evidence of the best of the plain form and these."""
        return max(map(self._as_given, self.fits.second_stage(forms)), default=-math.inf)


def _searched(structure: Structure, tuning: Tuning) -> Structure:
    """With the inputs, and the sensors that were predicted worst."""
    sensors = sorted(structure.sensors, key=lambda channel: -tuning.left_out.get(channel.name, 0.0))[:MAX_SENSORS]
    return replace(structure, channels=tuple(c for c in structure.channels if c.is_input or c in sensors), virtual=())


def _search(ensemble: Ensemble, tuning: Tuning, record: Record) -> str | None:
    structure = without_channels(_searched(ensemble.structure, tuning), dead_channels(record))
    if len(record.time) < MIN_SAMPLES or not structure.sensors:
        return None
    levels = first_guess(structure, record).channels
    modes = min(modes_in_band(structure, record) + EXTRA_MODES, MAX_MODES // 2)
    data = periodogram_of(structure, record, levels)
    listed = list(levels.values())[: len(structure.channels)]
    if data is None:
        return None
    as_given = _Case(Suspect("", "", structure, np.eye(len(listed))), data, listed, record, modes)
    suspects = [*_channel_suspects(structure), *_place_suspects(structure)]
    cases = list[_Case]()
    if structure.n_dofs <= CACHED_ROWS:  # each needs modes of its own
        suspects += _stiffness_suspects(
            structure, range(len(structure.edges)) if len(structure.edges) <= 2 * MAX_PLACES else ()
        )
    with task("Looking for a fault", len(suspects), "suspect") as advance:
        for suspect in suspects:
            with contextlib.suppress(InputError, np.linalg.LinAlgError):
                cases.append(_Case(suspect, data, listed, record, modes))
            advance(1)
    cases = sorted(
        (case for case in cases if case.first_look > as_given.first_look - 1), key=lambda case: -case.first_look
    )
    kinds = [case.suspect.kind for case in cases]
    cases = [case for rank, case in enumerate(cases) if kinds[:rank].count(kinds[rank]) < MAX_FITS // 2][:MAX_FITS]
    # Another form explains much that a fault would, so a cure must beat them all. The likeliest may use them too.
    forms = forms_for(structure, ensemble.options)
    cures = [(case.log_evidence(forms * (case is cases[0])), case.suspect.message) for case in cases]
    cures.sort(reverse=True)
    if not (cures and cures[0][0] > as_given.log_evidence(forms) + FAULT_EVIDENCE):
        return None
    return " Or else ".join(message for evidence, message in cures[:2] if evidence > cures[0][0] - 1)


def _missing_load(structure: Structure, law: Law, record: Record) -> str | None:
    inputs = structure.inputs
    remedy = "List it under `loads`, as `{kind: ambient}` if it may act anywhere."
    if structure.loads:
        return None
    if not inputs:
        energy = response_energy(structure, record)
        is_sustained = energy[len(energy) // 2] < (1 - USABLE_NMSE / 2) * energy[-1]
        return (
            f"a load seems to be missing: the structure does not vibrate freely, and nothing drives it. {remedy}"
            if is_sustained
            else None
        )
    signals = even_signals(calibration_part(structure, record), (*inputs, *structure.sensors))
    if np.count_nonzero(~np.isnan(signals[0])) < MIN_SAMPLES:
        return None
    signals = without_holes(signals)
    # Coherence says little of a structure that is known to be nonlinear.
    if law.adds_force or (share := incoherent_share(signals[: len(inputs)], signals[len(inputs) :])) < USABLE_NMSE:
        return None
    nonlinear = "(`piggo fit` learns that)" if not law else "in a way that `piggo fit` could not learn"
    return (
        f"the measured inputs cannot linearly cause {share:.0%} of the response. Either the members are nonlinear "
        f"{nonlinear}, or a load seems to be missing. {remedy}"
    )


def _largest_move(ensemble: Ensemble) -> tuple[float, str, float]:
    """Of the heaviest candidate's parameters: how many stated standard deviations, its name, and its log."""
    heaviest = ensemble.models[0]
    moves = [(0.0, "", 0.0)]
    if isinstance(heaviest, Realisation):
        priors = heaviest.model.priors
        values = heaviest.fit.values
        for label, names in heaviest.model.reported().items():
            std = math.hypot(*(priors[name].std for name in names))
            value = sum(values[name] for name in names)
            moves += [(abs(value) / std, label, value)] if std else []
        # Another form can shift the first frequency, which the record knows well, with no parameter moving far.
        std = math.hypot(priors[STIFFNESS].std, priors[MASS].std)
        given = lowest_modes(ensemble.structure, heaviest.model.form.reduction.modes)[0]
        first = int(np.argmax(given > 0))
        value = 2 * math.log(np.min(heaviest.frequencies[first:] / given[first]))
        moves += [(abs(value) / std, STIFFNESS, value)] if std else []
    else:
        space = heaviest.space
        found = (heaviest.noise.tuning or Tuning()).parameters
        means, stds = space.layout.prior(heaviest.noise)
        first = space.layout.first_parameter
        for name, usual, spread in zip(space.layout.parameter_names(), means[first:], stds[first:]):
            moves += [(abs(found[name] - usual) / spread, name, found[name])] if spread and name in found else []
    return max(
        move for move in moves if move[1].partition("/")[0] in ("", "stiffness", "part", "mass", "damping", "gain")
    )


def likely_fault(ensemble: Ensemble, law: Law, record: Record) -> str | None:
    """A model that explains its record has none. The search begins only if a sensor is missed by far."""
    structure = ensemble.structure
    tuning = ensemble.noise.tuning
    if tuning is None:
        return None
    error = max(tuning.left_out.values(), default=0.0)
    if not tuning.held:  # it explained the record that it was calibrated on, but a sensor may have failed since
        return _search(ensemble, tuning, record) if error > MISSED_NMSE else None
    # Under unknown loads a sensor may well be beyond the others' reach, and its interval then says so.
    is_missed = error > GOOD_NMSE and tuning.band_scale > MAX_INTERVAL_SCALE
    is_suspect = is_missed or error > MISSED_NMSE or _largest_move(ensemble)[0] > PLAUSIBLE_MOVE
    fault = _search(ensemble, tuning, record) if is_suspect and can_hold_out(structure) else None
    return fault or _missing_load(structure, law if tuning.uses_law or not law.adds_force else NO_LAW, record)


def understated_uncertainty(ensemble: Ensemble) -> str | None:
    """A move that held-out sensors do not bear out imitates something else, and is not reported."""
    tuning = ensemble.noise.tuning
    move, name, value = _largest_move(ensemble)
    if not (
        tuning and tuning.held and move > PLAUSIBLE_MOVE and max(tuning.left_out.values(), default=1.0) < GOOD_NMSE
    ):
        return None
    block, _, label = name.replace("part/", "stiffness/").partition("/")
    return (
        f"the data want the {block} of {'the whole' if label == 'all' else repr(label)} at {math.exp(value):.2g} "
        "times its nominal value, "
        f"{move:.0f} standard deviations off. Raising `uncertainty.{block}` would allow it, and update the rest "
        "better; or correct the structure file."
    ) + " Too much mass and too little stiffness look alike, so check both." * (block in ("stiffness", "mass"))
