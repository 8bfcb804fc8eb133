"""Noise settings as JSON."""

import itertools
import json
import math
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from piggo.core.errors import InputError
from piggo.core.noise import ChannelNoise, NoiseSettings, Tuning
from piggo.io.archive import check_version
from piggo.io.files import MEGABYTE, PathLike, check_readable, decode, write_text

VERSION = 4


def _tuning(fields: dict[str, Any] | None) -> Tuning | None:
    """Version 1 has none."""
    if fields is None:
        return None
    tuning, blank = Tuning(**fields), Tuning()
    for name, value in vars(tuning).items():
        if not isinstance(
            value, int | float if isinstance(getattr(blank, name), float) else type(getattr(blank, name))
        ):
            raise TypeError(name)
    numbers = [*tuning.parameters.values(), *tuning.left_out.values(), *itertools.chain(*tuning.doubt.values())]
    if not all(map(math.isfinite, numbers)) or len({len(row) for row in tuning.doubt.values()}) > 1:
        raise TypeError("the tuning's numbers")
    return tuning


def _channel(fields: dict[str, Any]) -> ChannelNoise:
    """Versions before 4 have no peaks or shares."""
    channel = ChannelNoise(**fields)
    peaks, shares = tuple(map(tuple, channel.peaks)), tuple(channel.shares)
    if any(len(peak) != 3 for peak in peaks) or not all(0 < x < math.inf for x in itertools.chain(shares, *peaks)):
        raise TypeError("a load's peaks or shares")
    return replace(channel, peaks=peaks, shares=shares)


def noise_from_dict(fields: dict[str, Any], source: PathLike) -> NoiseSettings:
    try:
        channels = {name: _channel(entry) for name, entry in fields["channels"].items()}
        tuning = _tuning(fields.get("tuning"))
        levels = (
            fields["model_error"],
            fields["initial_speed"],
            tuning,
            fields.get("yield_error", 0.0),
        )  # from version 3
        noise = NoiseSettings(fields["step"], channels, *levels, modes=fields.get("modes", 0))  # from version 4
        if not (isinstance(noise.modes, int) and noise.modes >= 0):
            raise TypeError("modes")
        sizes = [noise.model_error, noise.yield_error, noise.initial_speed, noise.step]
        sizes += [tuning.nodal_error, tuning.sensor_floor, tuning.settling, tuning.band_scale] if tuning else []
        sizes += [value for c in channels.values() for value in (c.std, c.rms, abs(c.mean), c.bandwidth)]
        if noise.step > 0 and all(0 <= size < math.inf for size in sizes):
            return noise
        problem = "a level is negative or not finite"
    except (KeyError, TypeError, AttributeError) as error:
        problem = f"missing or wrong: {error}"
    raise InputError(f"{source}: the noise settings are not usable ({problem}). Write them again with --save-noise.")


def save_noise(noise: NoiseSettings, path: PathLike) -> None:
    """Write noise settings, for a stream or another record to use."""
    write_text(path, json.dumps({"format": "piggo noise", "version": VERSION, **asdict(noise)}, indent=2) + "\n")


def load_noise(path: PathLike) -> NoiseSettings:
    """Read what `save_noise` wrote."""
    check_readable(Path(path), 10 * MEGABYTE, "Check that this is a noise file.")

    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        if len(dict(pairs)) < len(pairs):
            raise ValueError("a key is given twice")
        return dict(pairs)

    try:
        fields = json.loads(decode(Path(path).read_bytes(), str(path)), object_pairs_hook=unique)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not valid JSON ({error}). Write it again with --save-noise.") from None
    check_version(fields, path, "noise", VERSION)
    return noise_from_dict(fields, path)
