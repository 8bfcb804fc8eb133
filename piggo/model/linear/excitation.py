"""What drives a linear candidate: independent random signals, whose spectra are sums of a few rational terms."""

from typing import NamedTuple

import numpy as np

from piggo.model.linear.forms.form import Form, Values
from piggo.model.linear.reduction import placed_inputs


class Shape(NamedTuple):
    """White noise through (s/ω)^zeros / (1 + 2ζ s/ω + (s/ω)²)^sections."""

    zeros: int
    sections: int
    place: float  # where ω starts, in octaves: from 0 at the record's lowest frequency to 1 at its highest


SLOW, PEAK, BROAD, BAND = Shape(0, 1, 0.0), Shape(0, 1, 0.5), Shape(0, 2, 0.9), Shape(1, 1, 0.7)
SOURCES = {
    "inputs": (PEAK, BROAD),
    "loads": (SLOW, PEAK, BROAD),
    "ambient": (SLOW, BROAD),
    "error": (BAND,),
    "drift": (SLOW,),
    "offsets": (SLOW,),
}


class Term(NamedTuple):
    """One spectrum, which some of the signals have.

    Its parameters are the logs of ω, of ζ and of a level; of a factor on that for each label; and for forces on the
    modes a tilt, which is the power of the mode's frequency that their level follows.
    """

    source: str
    number: int
    shape: Shape
    signals: dict[str, np.ndarray]  # by label

    def named(self, parameter: str) -> str:
        return f"{self.source} {self.number}/{parameter}"

    def level_of(self, label: str) -> str:
        return self.named(f"level of {label}")

    @property
    def driven(self) -> list[int]:
        return list(dict.fromkeys(np.concatenate(list(self.signals.values())).tolist()))

    @property
    def is_unknown_load(self) -> bool:
        return self.source in ("loads", "ambient")

    @property
    def is_tilted(self) -> bool:
        return self.source in ("ambient", "error")

    def corner(self, values: Values) -> tuple[np.ndarray, np.ndarray]:
        """[batch] twice: ω and ζ."""
        return np.exp(values[self.named("frequency")]), np.exp(values[self.named("damping")])


class Excitation:
    """The signals are the measured inputs and the placed loads; with an ambient load, a uniform acceleration along each
    axis; a force on each coordinate, which is that load or else the model's error; each accelerometer's drift; the
    offsets that are said to drift; and the slip of each member that may have one.

    With slips, the model's error and the drifts are disturbances of the filter, and have no terms here.
    """

    def __init__(self, form: Form, slips: int = 0) -> None:
        structure = form.given
        reduction = form.reduction
        self.placed = placed_inputs(structure)
        self.drifting = [channel for channel in structure.sensors if channel.kind == "acceleration"]
        self.wandering = [channel for channel in structure.channels if channel.drifts]
        is_ambient = structure.has_ambient_load
        counts = (
            len(self.placed),
            structure.dim * is_ambient,
            reduction.own_size if is_ambient else reduction.modes,
            len(self.drifting),
            len(self.wandering),
            slips,
        )
        self.count = sum(counts)
        placed, self.uniform, self.modal, self.drifts, self.offsets, self.slips = np.split(
            np.arange(self.count), np.cumsum(counts)[:-1]
        )
        self._log_frequencies = np.zeros(self.count)
        resonant, static = np.split(self.modal, [reduction.modes])
        self._log_frequencies[resonant] = np.log(
            np.maximum(form.frequencies[: reduction.modes] / form.first_frequency, 1.0)
        )
        # A load on a light node is no smaller than one on a heavy node, and deflects the static shapes far more.
        moves = reduction.shapes.reshape(-1, len(structure.directions), reduction.size)[:, : structure.dim]
        reach = np.sqrt(np.sum(moves**2, axis=(0, 1)))
        self.sizes = np.maximum(reach / (reach[: reduction.modes].min() or np.inf), 1.0)[: len(self.modal)]
        self.sizes[: reduction.modes] = 1.0
        own = {item.name: placed[[other.name == item.name for other in self.placed]] for item in self.placed}
        loads = {load.name: own.pop(load.name) for load in structure.loads if load.name in own}
        drifts = {channel.name: self.drifts[[index]] for index, channel in enumerate(self.drifting)}
        offsets = {channel.name: self.offsets[[index]] for index, channel in enumerate(self.wandering)}
        # The sensors barely see the static shapes, so their loads are as large as both of those that they do see.
        spread = {"modes": self.modal} | ({"uniform": np.r_[self.uniform, static]} if is_ambient else {})
        sources = {"inputs": own, "loads": loads, "ambient" if is_ambient else "error": spread}
        self.terms = [
            Term(source, number, shape, signals)
            for source, signals in (sources | {"drift": drifts, "offsets": offsets}).items()
            for number, shape in enumerate(SOURCES[source] if signals else (), 1)
            if not (slips and source in ("error", "drift"))
        ]

    def levels(self, term: Term, values: Values) -> np.ndarray:
        """[batch, signals]: about the RMS that the term gives each."""
        shared = values[term.named("level")]
        levels = np.zeros((len(shared), self.count))
        for label, signals in term.signals.items():
            levels[:, signals] = np.hypot(levels[:, signals], np.exp(shared + values[term.level_of(label)])[:, None])
        return (
            levels * np.exp(values[term.named("tilt")][:, None] * self._log_frequencies) if term.is_tilted else levels
        )

    def intensities(self, term: Term, values: Values) -> np.ndarray:
        """[batch, signals]: of the white noise."""
        frequency, damping = term.corner(values)
        return (
            self.levels(term, values) ** 2 * (2 * (2 * damping) ** (2 * term.shape.sections - 1) / frequency)[:, None]
        )

    def gain(self, term: Term, values: Values, frequency: np.ndarray) -> np.ndarray:
        """[batch, frequencies in rad/s]: the square of the term's filter."""
        corner, damping = term.corner(values)
        square = (frequency / corner[:, None]) ** 2
        return (
            square**term.shape.zeros / ((1 - square) ** 2 + 4 * damping[:, None] ** 2 * square) ** term.shape.sections
        )

    def densities(self, values: Values, frequency: np.ndarray) -> np.ndarray:
        """[batch, frequencies, signals], two-sided."""
        gains = np.stack([self.gain(term, values, frequency) for term in self.terms], axis=2)
        return gains @ np.stack([self.intensities(term, values) for term in self.terms], axis=1)

    def states(self, values: Values) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the signals as a state-space model.

        For one model: the drift and the diffusion of a state, and the rows that give the signals from it.
        """
        counts = [2 * term.shape.sections * len(term.driven) for term in self.terms]
        drift, diffusion, rows = *np.zeros((2, sum(counts), sum(counts))), np.zeros((self.count, sum(counts)))
        for term, first in zip(self.terms, np.cumsum([0, *counts])):
            frequency, damping = (each[0] for each in term.corner(values))
            section = np.polynomial.Polynomial([1, 2 * damping, 1]) ** term.shape.sections
            order = 2 * term.shape.sections
            sizes = np.sqrt(self.intensities(term, values)[0] * frequency)
            companion = frequency * np.vstack([np.eye(order)[1:], -section.coef[:-1]])
            for index, signal in enumerate(term.driven):
                start = first + order * index
                drift[start : start + order, start : start + order] = companion
                diffusion[start + order - 1, start + order - 1] = frequency
                rows[signal, start + term.shape.zeros] = sizes[signal]
        return drift, diffusion, rows
