"""`piggo check`: what was understood from the files, and what looks wrong, before any estimating."""

import math
from dataclasses import dataclass, field

import numpy as np

from piggo.calibration.signals import LEAST_SAMPLES, even_signal, prominent_peaks, spectrum
from piggo.core.record import Record
from piggo.core.structure import AMBIENT, SPREAD, Channel, Structure
from piggo.dynamics.modes import LISTED_MODES, highest_frequency, lowest_modes, typical_frequency
from piggo.dynamics.reduction import linearised
from piggo.dynamics.rigid import not_rigid

MECHANISM = 1e-5  # of the typical frequency
CLIPPED_SAMPLES = 5  # at the very same extreme, at least
SAMPLES_A_PERIOD = 4  # of the lowest mode, at least


@dataclass
class Diagnosis:
    facts: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    frequencies: np.ndarray = field(default_factory=lambda: np.empty(0))  # Hz: the lowest natural ones
    peaks: np.ndarray = field(default_factory=lambda: np.empty(0))  # Hz: of the sensors' spectra
    spectra: dict[str, tuple[np.ndarray, np.ndarray]] = field(default_factory=dict)

    def __str__(self) -> str:
        lines = [*self.facts, "", "mode  natural (Hz)" + "  nearest peak in the record (Hz)" * bool(len(self.peaks))]
        for mode, frequency in enumerate(self.frequencies, 1):
            nearest = min(self.peaks, key=lambda peak: abs(peak - frequency), default=None)
            close = nearest is not None and abs(nearest - frequency) < 0.25 * frequency
            beside = (
                f"{nearest:.4g} ({nearest / frequency - 1:+.0%})" if close and nearest else "-" * bool(len(self.peaks))
            )
            lines.append(f"{mode:>4}  {frequency:<12.4g}  {beside}".rstrip())
        if len(self.peaks):
            lines.append("Peaks in the record (Hz): " + ", ".join(f"{peak:.4g}" for peak in self.peaks))
        return "\n".join([*lines, "", *([f"warning: {warning}" for warning in self.warnings] or ["No warnings."])])


def _describe(structure: Structure, channel: Channel) -> str:
    if channel.kind == AMBIENT:
        return f"  {channel.name}: unknown forces, anywhere"
    direction = structure.directions[channel.direction]
    direction = f"({', '.join(f'{x:.3g}' for x in channel.vector)})" if channel.vector else direction
    where = f"along {direction}" if channel.direction < structure.dim else f"about {direction[1]}"
    if channel.kind == SPREAD:
        return f"  {channel.name}: unknown forces {f'{where} ' * (channel.direction >= 0)}on {len(channel.nodes)} nodes"
    if channel.node >= 0 or channel.nodes:
        where += " at " + ", ".join(structure.node_names[node] for node in channel.nodes or [channel.node])
    if channel.edge >= 0:
        where = f"of {structure.edge_names[channel.edge]}"
    if channel.between:
        where = (
            f"{where} " * (channel.direction >= 0)
            + "between "
            + " and ".join(structure.node_names[node] for node in channel.between)
        )
    if channel.beam and structure.linear:
        index, at, y, z, component = channel.beam
        detail = f"y = {y:g} m" + f", z = {z:g} m" * (structure.dim == 3) if channel.kind == "strain" else component
        where = f"of beam {structure.linear.beams.names[index]}, at {at:g} of its length ({detail})"
    words = [f"{channel.kind.replace('_', ' ')} {where}"]
    if channel in structure.virtual:
        return f"  {channel.name}: virtual {words[0]}"
    if channel in structure.loads:
        return f"  {channel.name}: unknown {words[0]}"
    words.append("noise to be estimated" if channel.noise is None else f"noise {channel.noise:.3g} (SI)")
    return f"  {channel.name}: " + ", ".join(
        words + [f"{'drifting' if channel.drifts else 'unknown'} offset"] * channel.unknown_bias
    )


def _make_up(structure: Structure) -> str:
    linear, words = structure.linear, [f"{len(structure.edges)} edges"]
    if not linear:
        return f"{words[0]}, {structure.mass[structure.free_nodes].sum():.5g} kg"
    words += [f"{len(linear.beams.names)} beams"] * bool(linear.beams.names)
    words += [f"{len(linear.rigid_links)} rigid links"] * bool(len(linear.rigid_links))
    words += ["the weight's effect on its stiffness"] * any(linear.gravity)
    words += [f"matrices of {len(linear.matrices.node)} rows"] if linear.matrices else []
    return ", ".join([*words, f"{linearised(structure).matrices.total_mass:.5g} kg"])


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
        *(f"  {load.name}: its RMS is about {load.size:.3g} (SI)" for load in structure.loads if load.size),
        *(
            f"  group '{group}': a {law.kind} law, that acts from an extension of {law.extension:.3g} (SI), known to "
            f"{law.uncertainty:.0%}. The frequencies below leave it out"
            for group, law in structure.laws.items()
        ),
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
    missing = len(signal) - len(values)
    found.facts.append(
        f"  {channel.name}: mean {values.mean():.6g}, RMS about it {values.std():.6g}, {missing} missing"
    )
    changes = np.flatnonzero(np.r_[True, np.diff(values) != 0, True])
    if np.ptp(values) == 0:
        found.warnings.append(f"channel '{channel.name}' is dead: it never changes. Remove it from the structure file.")
        return
    if np.diff(changes).max() > max(20, 0.1 * len(values)) and not channel.is_input:
        found.warnings.append(
            f"channel '{channel.name}' is dead for {np.diff(changes).max()} samples in a row. Blank them."
        )
    _, counts = np.unique(values, return_counts=True)
    # In a coarsely rounded signal every level repeats; clipping piles samples up at the last one.
    clipped = [
        n for n, inner in ((counts[0], counts[1]), (counts[-1], counts[-2])) if n >= max(CLIPPED_SAMPLES, 3 * inner)
    ]
    if clipped:
        found.warnings.append(
            f"channel '{channel.name}' looks clipped: {sum(clipped)} samples sit at its extreme. Blank them."
        )
    if abs(values.mean()) > values.std() and "acceleration" in channel.kind and not channel.unknown_bias:
        found.warnings.append(
            f"channel '{channel.name}' has a mean of {values.mean():.3g} m/s². Add `bias: unknown` to it."
        )
    if not channel.is_input and len(values) >= 2 * LEAST_SAMPLES:
        found.spectra[channel.name] = spectrum(even_signal(record, channel), record.step, 2048)


def _check_record(structure: Structure, record: Record, found: Diagnosis) -> None:
    rate, steps = 1 / record.step, np.diff(record.time) / record.step
    found.facts += [
        f"{record.source}: {len(record.time)} samples at {rate:.6g} Hz, {record.time[-1] - record.time[0]:.6g} s; "
        f"{np.sum(steps > 1.5)} gaps; jitter {steps[steps <= 1.5].std():.1%}",
        *(f"  {note}" for note in record.notes),
    ]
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
        frequency = next(iter(found.spectra.values()))[0]
        level = np.log(
            sum(np.interp(frequency, own, density / density.sum()) for own, density in found.spectra.values())
        )
        peaks = prominent_peaks(level, height=np.quantile(level, 0.25) + 2.5, prominence=1.5)
        found.peaks = np.sort(frequency[peaks[:LISTED_MODES]])


def diagnose(structure: Structure, record: Record | None = None) -> Diagnosis:
    found = Diagnosis()
    _check_structure(structure, found)
    if record is not None:
        _check_record(structure, record, found)
    return found
