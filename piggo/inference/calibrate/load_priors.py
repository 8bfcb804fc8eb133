"""Priors on a linear candidate's spectra and noise. They are centred by the record, so no scale or unit is assumed."""

import math
from collections.abc import Mapping

import numpy as np
import scipy.ndimage

from piggo.core.constants import BROAD_STD, INCOHERENCE, LEVER_ARM, PROMINENT, SPECTRAL_FLOOR, VAGUE_STD, Prior
from piggo.core.noise import ChannelNoise
from piggo.core.structure import AMBIENT, Structure
from piggo.inference.calibrate.periodogram import Periodogram, passband_priors
from piggo.inference.calibrate.whittle import INCOHERENT, Whittle
from piggo.model.linear.equations import LinearModel
from piggo.model.linear.excitation import SOURCES, Term
from piggo.model.linear.forms.form import corner_of


def _band(data: Periodogram, over_noise: np.ndarray) -> tuple[float, float]:
    """The logs of the frequencies between which lies most of what stands above the noise."""
    excess = data.lines * np.log1p((over_noise / PROMINENT) ** 2)
    logs = np.log(data.frequency)
    low = np.cumsum(excess / data.frequency)
    high = np.cumsum(excess)
    return float(np.interp(0.1 * low[-1], low, logs)), float(np.interp(0.7 * high[-1], high, logs))


def _without_drift(model: LinearModel, data: Periodogram, powers: np.ndarray) -> np.ndarray:
    """Motion gives no acceleration at the lowest frequencies. What an accelerometer shows there, up to where its
    spectrum first rises, is drift; and to take that for a slow load would give displacements wrong by decades."""
    squares = data.frequency[:, None] ** 2
    motion = powers.copy()
    drifting = [channel in model.excitation.drifting for channel in model.structure.channels]
    own = powers[:, drifting]
    has_risen = np.maximum.accumulate(own > PROMINENT * (1 + np.minimum.accumulate(own)))
    fading = squares * np.minimum.accumulate(np.where(has_risen, np.inf, own / squares)[::-1])[::-1]
    motion[:, drifting] = np.where(has_risen, own, fading)
    return motion


def _log_sizes(structure: Structure, term: Term, motions: np.ndarray) -> np.ndarray:
    """What a unit of each unknown load amounts to: a force, or for ambient loads the motion that they cause."""
    if term.source == "ambient":
        return motions
    moments = [load.name for load in structure.placed_loads if load.direction >= structure.dim]
    arm = LEVER_ARM * np.ptp(structure.position[structure.free_nodes], axis=0).max() or 1.0
    return -math.log(arm) * np.isin(list(term.signals), moments)


def load_priors(
    model: LinearModel, data: Periodogram, step: float, levels: Mapping[str, ChannelNoise]
) -> dict[str, Prior]:
    """Return the priors of the excitation and of the noise.

    Each term's level is centred a little under that at which it would fill the channel that shows it best.
    """
    structure = model.structure
    excitation = model.excitation
    priors = {INCOHERENT: INCOHERENCE}
    noise = np.array([levels[channel.name].std for channel in structure.channels])
    least = SPECTRAL_FLOOR * np.sqrt(data.variance)
    priors |= passband_priors(data.frequency, (data.powers > 2 * least**2).any(axis=1))
    for channel, std, hidden in zip(structure.channels, noise, least):
        # Noise that is under the floor where the spectrum is quietest may have been filtered away there.
        guess = Prior(math.log(max(std, hidden)), BROAD_STD)
        priors[f"noise/{channel.name}"] = guess if channel.noise is None else Prior(math.log(std), 0.0)
        if corner := levels[channel.name].corner:
            priors[corner_of(channel)] = Prior(math.log(math.tau * corner), BROAD_STD)
    floor = noise**2 + SPECTRAL_FLOOR**2 * data.variance
    powers = scipy.ndimage.uniform_filter1d(data.powers / floor, 5, axis=0).clip(min=0.0)
    motion = _without_drift(model, data, powers)
    over_floor = {source: powers if source in ("drift", "offsets") else motion for source in SOURCES}
    for term in excitation.terms:
        low, high = _band(data, over_floor[term.source].max(axis=1))
        is_load = term.is_unknown_load
        priors[term.named("frequency")] = Prior(low + term.shape.place * (high - low), BROAD_STD)
        priors[term.named("damping")] = Prior(math.log(0.5) / 2, BROAD_STD / 2)
        priors[term.named("tilt")] = Prior(0.0, BROAD_STD / 2 * term.is_tilted)
        priors[term.named("level")] = Prior(-1.0, VAGUE_STD * is_load)
        priors |= dict.fromkeys(map(term.level_of, term.signals), Prior(0.0, BROAD_STD if is_load else VAGUE_STD))

    unit = Whittle(model, data, step, model.priors | priors, 1.0)
    start = unit.unknowns({})
    values = unit.values(start)
    response = unit.response(start)
    loads = np.broadcast_to(response.equations.loads[0].T, (len(powers), excitation.count, model.size))
    readings = np.abs(response.to_signals) ** 2
    motions = np.sum(np.abs(response.receptance.transposed().after(loads)) ** 2, 2)
    for term in excitation.terms:
        shape = excitation.gain(term, values, data.frequency)[0] / step
        sizes = excitation.intensities(term, values)[0]
        full = (1 + over_floor[term.source]) * floor
        shown = [np.max(readings[..., own] @ sizes[own] / full, axis=1) for own in term.signals.values()]
        moved = [motions[:, own] @ sizes[own] for own in term.signals.values()]
        shown, moved = np.average(np.log(np.array([shown, moved]) * shape + 1e-200), 2, shape * data.lines) / 2 + 1.0
        centres = -shown
        if term.is_unknown_load:
            # A load that no sensor shows could be of any size, so all start as large as the one that is shown best.
            sizes = _log_sizes(structure, term, moved)
            centres = np.min(centres + sizes) - sizes
        for name, centre in zip(map(term.level_of, term.signals), centres):
            priors[name] = priors[name]._replace(mean=float(centre))
    return priors


def _stated_levels(structure: Structure, mass: float) -> dict[tuple[str, str], float]:
    """By source and label: the RMS of the signals of the loads that have a `size`."""
    found = {("loads", load.name): load.size for load in structure.loads if load.size and load.kind != AMBIENT}
    if (sizes := [load.size or 0.0 for load in structure.loads if load.kind == AMBIENT]) and all(sizes):
        found |= dict.fromkeys([("ambient", "modes"), ("ambient", "uniform")], math.hypot(*sizes) / mass)
    return found


def with_stated_sizes(model: LinearModel, priors: Mapping[str, Prior]) -> dict[str, Prior]:
    """A load's terms share its `size`. The other loads of that source then have no level in common."""
    stated = _stated_levels(model.structure, model.form.reduction.mass)
    changed = dict(priors)
    sources = {source for source, _ in stated}
    for term in (term for term in model.excitation.terms if term.source in sources):
        shared = priors[term.named("level")]
        changed[term.named("level")] = Prior(0.0, 0.0)
        for label, name in zip(term.signals, map(term.level_of, term.signals)):
            changed[name] = Prior(shared.mean + priors[name].mean, VAGUE_STD)
            if size := stated.get((term.source, label)):
                changed[name] = Prior(math.log(size / math.sqrt(len(SOURCES[term.source]))), BROAD_STD)
    return changed
