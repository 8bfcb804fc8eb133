"""Measured modes as tables."""

from collections.abc import Iterator
from typing import Any

from piggo.analysis.modes.measured import MeasuredMode, ModalAnalysis
from piggo.core.structure import Structure
from piggo.core.wording import Scale, significant
from piggo.report.tables import ResultTable

MODES_NOTE = (
    "Each ± is two standard deviations. MAC compares the shapes at the sensors, and is 1 where they are the same.\n"
    "A mode with no partner is one that the model lacks, or a peak of a load that is not measured."
)


def mode_rows(structure: Structure, found: ModalAnalysis) -> Iterator[list[Any]]:
    """For a file, with its header."""
    shapes = [f"{sensor.name}.{part}" for sensor in structure.sensors for part in ("real", "imag")]
    yield [
        "frequency",
        "frequency.std",
        "damping_ratio",
        "damping_ratio.std",
        "model_mode",
        "mac",
        "model_frequency",
        *shapes,
    ]
    for mode in found.modes:
        measured = mode.frequency, mode.frequency_std, mode.damping_ratio, mode.damping_ratio_std
        parts = [part for value in mode.shape.values() for part in (value.real, value.imag)]
        yield [*measured, mode.model_mode, mode.mac, mode.model_frequency, *parts]


def _beside_model(mode: MeasuredMode) -> list[Any]:
    if mode.model_frequency is None:
        return [None] * 4
    change = f"{100 * (mode.frequency / mode.model_frequency - 1):+z.1f}"
    return [mode.model_mode, significant(mode.model_frequency, 4), change, f"{mode.mac:.2f}"]


def mode_table(found: ModalAnalysis) -> ResultTable:
    rows = [
        [
            Scale.of("Hz", mode.frequency).number(mode.frequency, 2 * mode.frequency_std),
            Scale.of("1", 0.1).number(mode.damping_ratio, 2 * mode.damping_ratio_std),
            *_beside_model(mode),
        ]
        for mode in found.modes
    ]
    return ResultTable(
        ["frequency (Hz)", "damping (%)", "model's mode", "its frequency (Hz)", "difference (%)", "MAC"], rows
    )
