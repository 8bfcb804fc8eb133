"""From the arguments that several commands share to the objects that they name."""

import logging
import math
from argparse import Namespace
from collections.abc import Sequence
from dataclasses import replace

import piggo
from piggo.core.errors import InputError
from piggo.core.estimate import Columns, motion_columns
from piggo.core.structure import Structure

log = logging.getLogger(__name__)


def structure_from(arguments: Namespace, path: str | None = None) -> Structure:
    structure = piggo.load_structure(path or arguments.structure)
    if arguments.sample_rate is not None and not 0 < arguments.sample_rate < math.inf:
        raise InputError(f"--sample-rate {arguments.sample_rate:g} is not a rate. Give a positive number, in Hz.")
    given = {
        key: getattr(arguments, key) for key in ("time_column", "time_unit", "sample_rate") if getattr(arguments, key)
    }
    return replace(structure, record_format=replace(structure.record_format, **given))


def with_curves(structure: Structure, slope: float | None, strength: float | None) -> Structure:
    """The strength is a stress, so only strains take it."""
    if slope is not None and not 1 <= slope <= 30:
        raise InputError(f"--slope {slope:g} is not the slope of an S-N curve. Give a number from 1 to 30.")
    if strength is not None and not 0 < strength < math.inf:
        raise InputError(f"--strength {strength:g} is not a range of stress. Give a positive number, in Pa.")
    if strength and not any(channel.kind == "strain" for channel in structure.virtual):
        raise InputError(f"--strength is for strains, and {structure.source} has none. Give it there, under `fatigue`.")
    channels = []
    for channel in structure.virtual:
        own = strength if strength and channel.kind == "strain" else channel.fatigue.strength
        curve = replace(channel.fatigue, slope=slope or channel.fatigue.slope, strength=own)
        channels.append(replace(channel, fatigue=curve))
    return replace(structure, virtual=tuple(channels))


def filter_setup(
    arguments: Namespace,
) -> tuple["piggo.Model | None", "piggo.FilterOptions", "piggo.NoiseSettings | None"]:
    from piggo.inference.estimate.whole_record import default_options  # `check` does without the kernels

    model = piggo.load_model(arguments.model) if arguments.model else None
    options = default_options(model)
    options = replace(
        options,
        method=arguments.filter or options.method,
        substeps=arguments.substeps,
        modes=arguments.modes,
        without_forms=tuple(listed_names(arguments.without_forms) or ()),
        spike_threshold=None if arguments.keep_spikes else options.spike_threshold,
    )
    return model, options, piggo.load_noise(arguments.noise) if arguments.noise else None


def read_record(path: str, structure: Structure) -> "piggo.Record":
    record = piggo.load_record(path, structure)
    for note in record.notes:
        if "left out" in note or "interpolated" in note:
            log.warning("warning: %s.", note)
    return record


def listed_names(given: list[str] | None, whole_names: Sequence[str] = ()) -> list[str] | None:
    """Commas part names, unless a name has one in it."""
    if given is None:
        return None
    return [name for text in given for name in ([text] if text in whole_names else map(str.strip, text.split(",")))]


def chosen_columns(structure: Structure, arguments: Namespace, open_loop: bool) -> Columns:
    nodes, quantities = listed_names(arguments.nodes, structure.node_names), listed_names(arguments.quantities)
    return motion_columns(structure, nodes, quantities, open_loop)
