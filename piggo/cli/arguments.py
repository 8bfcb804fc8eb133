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


def structure_from(arguments: Namespace) -> Structure:
    structure = piggo.load_structure(arguments.structure)
    if arguments.sample_rate is not None and not 0 < arguments.sample_rate < math.inf:
        raise InputError(f"--sample-rate {arguments.sample_rate:g} is not a rate. Give a positive number, in Hz.")
    given = {
        key: getattr(arguments, key) for key in ("time_column", "time_unit", "sample_rate") if getattr(arguments, key)
    }
    return replace(structure, record_format=replace(structure.record_format, **given))


def filter_setup(
    arguments: Namespace,
) -> tuple["piggo.Model | None", "piggo.FilterOptions", "piggo.NoiseSettings | None"]:
    from piggo.estimation.whole_record import default_options  # `check` does without the kernels

    model = piggo.load_model(arguments.model) if arguments.model else None
    options = default_options(model)
    options = replace(
        options,
        method=arguments.filter or options.method,
        substeps=arguments.substeps,
        spike_threshold=None if arguments.keep_spikes else options.spike_threshold,
    )
    return model, options, piggo.load_noise(arguments.noise) if arguments.noise else None


def read_record(path: str, structure: Structure) -> "piggo.Record":
    record = piggo.load_record(path, structure)
    for note in record.notes:
        if "left out" in note or "interpolated" in note:
            log.warning("warning: %s.", note)
    return record


def _listed(given: list[str] | None, whole_names: Sequence[str] = ()) -> list[str] | None:
    """Commas part names, unless a name has one in it."""
    if given is None:
        return None
    return [name for text in given for name in ([text] if text in whole_names else map(str.strip, text.split(",")))]


def chosen_columns(structure: Structure, arguments: Namespace, without_std: Sequence[str]) -> Columns:
    nodes, quantities = _listed(arguments.nodes, structure.node_names), _listed(arguments.quantities)
    return motion_columns(structure, nodes, quantities, without_std)
