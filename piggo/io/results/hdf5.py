"""Histories as HDF5: a dataset a column, with its `name` and `unit` as attributes."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

import h5py
import numpy as np

from piggo.core.estimate import Columns
from piggo.io.results.histories import Write


def _dataset_name(name: str) -> str:
    """A slash would start a group."""
    return name.replace("%", "%25").replace("/", "%2F")


@contextlib.contextmanager
def writing(path: Path, columns: Columns) -> Iterator[Write]:
    datasets: list[h5py.Dataset] = []
    # Through a Python file, so that a full disk is an OSError. Whole chunks are written, so they need no cache.
    with path.open("w+b") as raw, h5py.File(raw, "w", track_order=True, rdcc_nbytes=0) as file:

        def write(rows: np.ndarray) -> None:
            for name, unit in zip(columns.names[len(datasets) :], columns.units):
                datasets.append(
                    file.create_dataset(_dataset_name(name), (0,), float, maxshape=(None,), chunks=(len(rows),))
                )
                datasets[-1].attrs.update(name=name, unit=unit)
            written, chunk = len(datasets[0]), np.zeros(datasets[0].chunks)
            for dataset, column in zip(datasets, rows.T):  # the usual interface is much slower on a mesh's columns
                chunk[: len(rows)] = column
                dataset.id.set_extent((written + len(rows),))
                dataset.id.write_direct_chunk((written,), chunk)

        yield write
