"""`piggo check`: what was understood from the files, and what looks wrong, before any estimating."""

import math
from dataclasses import dataclass, field

import numpy as np

from piggo.analysis.modes.pairing import model_modes, pair, ratio_warnings
from piggo.analysis.modes.peaks import centred_signals, spectral_peaks
from piggo.core.record import Record
from piggo.core.resampling import without_holes
from piggo.core.screening import dead_channels, screened, without_channels
from piggo.core.structure import Channel, Structure, edge_units, unit_of
from piggo.core.wording import Scale, described, quantity
from piggo.inference.calibrate.signals import LEAST_SAMPLES, even_signal, spectrum
from piggo.model.linear.links import not_rigid
from piggo.model.linear.modes import LISTED_MODES, highest_frequency, lowest_modes, typical_frequency
from piggo.model.linear.reduction import linearised

MECHANISM = 1e-5  # of the typical frequency
SAMPLES_A_PERIOD = 4  # of the lowest mode, at least


@dataclass
class Diagnosis:
    facts: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    frequencies: np.ndarray = field(default_factory=lambda: np.empty(0))  # Hz: the lowest natural ones
    peaks: np.ndarray = field(default_factory=lambda: np.empty(0))  # Hz: of the sensors' spectra
    spectra: dict[str, tuple[np.ndarray, np.ndarray]] = field(default_factory=dict)

    paired_peaks: dict[int, float] = field(default_factory=dict)  # Hz, by the index of the natural frequency

    def __str__(self) -> str:
        lines = [*self.facts, "", "mode  natural (Hz)" + "  its peak in the record (Hz)" * bool(self.spectra)]
        for mode, frequency in enumerate(self.frequencies):
            peak = self.paired_peaks.get(mode)
            beside = f"{peak:.3g} ({100 * (peak / frequency - 1):+z.0f} %)" if peak else "-" * bool(self.spectra)
            lines.append(f"{mode + 1:>4}  {frequency:<12.4g}  {beside}".rstrip())
        if others := [f"{peak:.3g}" for peak in self.peaks if peak not in self.paired_peaks.values()]:
            lines.append(
                f"Other peaks in the record, of loads or of modes that the model lacks: {', '.join(others)} Hz."
            )
        return "\n".join([*lines, "", *([f"warning: {warning}" for warning in self.warnings] or ["No warnings."])])


def _describe(structure: Structure, channel: Channel) -> str:
    what = described(structure, channel)
    if channel in structure.virtual:
        return f"  {channel.name}: virtual {what}"
    if channel in structure.loads:
        size = f", with an RMS of about {quantity(channel.size, unit_of(channel))}" if channel.size else ""
        return f"  {channel.name}: unknown {what}{size}"
    noise = "to be estimated" if channel.noise is None else quantity(channel.noise, unit_of(channel))
    offset = f", {'drifting' if channel.drifts else 'unknown'} offset" * channel.unknown_bias
    return f"  {channel.name}: {what}, noise {noise}{offset}"


def _describe_law(structure: Structure, group: str) -> str:
    law, unit = structure.laws[group], edge_units(structure, structure.group_of_edges.index(group))[0]
    return (
        f"  group '{group}': a {law.kind} law that acts from a deformation of {quantity(law.extension, unit)}, "
        f"known to {law.uncertainty:.0%}. The frequencies below leave it out"
    )


def _make_up(structure: Structure) -> str:
    linear, words = structure.linear, [f"{len(structure.edges)} edges"]
    if not linear:
        return f"{words[0]}, {structure.mass[structure.free_nodes].sum():,.7g} kg"
    words += [f"{len(linear.beams.names)} beams"] * bool(linear.beams.names)
    words += [f"{len(linear.rigid_links)} rigid links"] * bool(len(linear.rigid_links))
    words += ["the weight's effect on its stiffness"] * any(linear.gravity)
    words += [f"matrices of {len(linear.matrices.node)} rows"] if linear.matrices else []
    return ", ".join([*words, f"{linearised(structure).matrices.total_mass:,.7g} kg"])


def _check_freedom(structure: Structure, shapes: np.ndarray, found: Diagnosis) -> None:
    """`shapes` [dofs, ways] strain nothing."""
    if structure.linear and not (shapes := not_rigid(structure, shapes)).size:
        found.facts.append("It is free to move or spin as a whole; its modes at 0 Hz are that motion.")
        return
    node, axis = divmod(int(np.sum(shapes**2, axis=1).argmax()), len(structure.directions))
    name, way = structure.node_names[structure.free_nodes[node]], structure.directions[axis]
    remedy = (
        "Check the supports and the joints."
        if structure.linear
        else "Add a brace or a support; members here are pinned."
    )
    found.warnings.append(
        f"the structure is a mechanism: it can move in {shapes.shape[1]} way(s) without straining a member, "
        f"most of all node '{name}' {'along' if axis < structure.dim else 'about'} {way[-1]}. {remedy}"
    )


def _is_damped(structure: Structure) -> bool:
    linear = structure.linear
    if linear and (
        linear.damping_ratio or structure.rayleigh_stiffness or (linear.matrices and linear.matrices.damping.nnz)
    ):
        return True
    return bool(structure.total_damping.any() or structure.rayleigh_mass)


def _check_structure(structure: Structure, found: Diagnosis) -> None:
    found.facts += [
        f"{structure.source}: {structure.dim}-D, {len(structure.free_nodes)} free nodes, "
        f"{len(structure.supports)} fixed, "
        f"{_make_up(structure)}; "
        f"stiffness known to {structure.stiffness_uncertainty:.0%}, mass to {structure.mass_uncertainty:.0%}, "
        f"damping to {structure.damping_uncertainty:.0%}, sensor gains to {structure.gain_uncertainty:.0%}",
        *(_describe(structure, channel) for channel in structure.channels + structure.loads + structure.virtual),
        *(_describe_law(structure, group) for group in structure.laws),
    ]
    frequencies, shapes = lowest_modes(structure, LISTED_MODES)
    loose = frequencies < MECHANISM * typical_frequency(structure)
    found.frequencies = np.where(loose, 0.0, frequencies / math.tau)
    if loose.any():
        _check_freedom(structure, shapes[:, loose], found)
    if not structure.sensors:
        found.warnings.append("no channel measures the response, so there is nothing to estimate from. Add a sensor.")
    if not (structure.inputs or structure.loads):
        found.warnings.append(
            "nothing drives the structure. Unless it vibrates freely, add an input channel or `loads`."
        )
    if not _is_damped(structure):
        found.warnings.append("there is no damping. Add `damping_ratio`, `rayleigh`, or `damping` on the edges.")


def _check_channel(record: Record, channel: Channel, found: Diagnosis) -> None:
    signal = record.values[channel.name]
    values = signal[~np.isnan(signal)]
    if not len(values):
        return
    scale = Scale.of(unit_of(channel), np.array([values.mean(), values.std()]))
    mean, rms = (f"{scale.number(value)} {scale.unit}" for value in (values.mean(), values.std()))
    found.facts.append(f"  {channel.name}: mean {mean}, RMS about it {rms}, {len(signal) - len(values)} missing")
    if not np.ptp(values):
        found.warnings.append(f"channel '{channel.name}' never changes. Check its column.")
        return
    if abs(values.mean()) > values.std() and "acceleration" in channel.kind and not channel.unknown_bias:
        found.warnings.append(
            f"channel '{channel.name}' has a mean of {values.mean():.3g} m/s². Add `bias: unknown` to it."
        )
    if not channel.is_input and len(values) >= 2 * LEAST_SAMPLES:
        found.spectra[channel.name] = spectrum(*even_signal(record, channel), 2048)


def _check_record(structure: Structure, record: Record, found: Diagnosis) -> None:
    rate, steps = 1 / record.step, np.diff(record.time) / record.step
    found.facts += [
        f"{record.source}: {len(record.time)} samples at {rate:.6g} Hz, {record.time[-1] - record.time[0]:.6g} s; "
        f"{np.sum(steps > 1.5)} gaps; jitter {steps[steps <= 1.5].std():.1%}",
        *(f"  {note}" for note in record.notes),
    ]
    found.warnings += map(str, record.faults)
    for channel in structure.channels:
        _check_channel(record, channel, found)
    highest = 0.0 if structure.linear else highest_frequency(structure) / math.tau  # fast modes act statically there
    lowest = min(found.frequencies[found.frequencies > 0], default=0.0)
    if rate < SAMPLES_A_PERIOD * lowest:
        found.warnings.append(
            f"the sample rate of {rate:.4g} Hz is too slow even for the lowest mode, at {lowest:.4g} Hz. "
            "Sample faster, or check the units of time, mass and stiffness."
        )
    elif rate < 2 * highest:
        found.warnings.append(
            f"the sample rate of {rate:.4g} Hz is too slow for the highest modes, up to {highest:.4g} Hz. "
            "That does no harm if nothing excites them; otherwise sample faster."
        )
    if found.spectra:
        _check_peaks(without_channels(structure, dead_channels(record)), record, found)


def _check_peaks(structure: Structure, record: Record, found: Diagnosis) -> None:
    if any(np.count_nonzero(~np.isnan(record.values[channel.name])) < LEAST_SAMPLES for channel in structure.channels):
        return
    outputs, inputs = centred_signals(structure, record)
    if np.count_nonzero(~np.isnan(outputs[0])) < 4 * LEAST_SAMPLES:
        return
    outputs, inputs = without_holes(outputs), without_holes(inputs)
    peaks, model = spectral_peaks(outputs, inputs, record.step, LISTED_MODES), model_modes(structure)
    pairs = pair(structure, model, peaks.frequency, peaks.shapes, outputs.std(axis=1))
    found.peaks = peaks.frequency
    found.paired_peaks = {mode: peak for mode, peak in zip(pairs.mode.tolist(), found.peaks.tolist()) if mode >= 0}
    found.warnings += ratio_warnings(structure, model, pairs, peaks.frequency, peaks.std)


def diagnose(structure: Structure, record: Record | None = None) -> Diagnosis:
    found = Diagnosis()
    _check_structure(structure, found)
    if record is not None:
        _check_record(structure, screened(record, structure.channels), found)
    return found
