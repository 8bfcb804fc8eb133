"""Noise settings as JSON."""

import itertools
import json
import math
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from piggo.core.errors import InputError
from piggo.core.noise import Candidate, ChannelNoise, LinearFit, NoiseSettings, Tuning
from piggo.io.archive import check_version
from piggo.io.files import MEGABYTE, PathLike, check_readable, decode
from piggo.io.outputs import write_text

VERSION = 11
MAX_MODES, MAX_LOG = 200, 300  # of a linear candidate, and of one of its parameters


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
    numbers = [
        *tuning.parameters.values(),
        *tuning.left_out.values(),
        *itertools.chain(*tuning.doubt.values()),
        *tuning.slip_speeds,
    ]
    if not all(map(math.isfinite, numbers)) or len({len(row) for row in tuning.doubt.values()}) > 1:
        raise TypeError("the tuning's numbers")
    if not all(isinstance(entry, list) and list(map(type, entry)) == [str, str] for entry in tuning.grades.values()):
        raise TypeError("grades")
    return tuning


def _channel(fields: dict[str, Any]) -> ChannelNoise:
    """Versions before 4 have no peaks or shares, those before 7 no drift, and those before 8 no corner."""
    channel = ChannelNoise(**fields)
    peaks, shares = tuple(map(tuple, channel.peaks)), tuple(channel.shares)
    if any(len(peak) != 3 for peak in peaks) or not all(0 < x < math.inf for x in itertools.chain(shares, *peaks)):
        raise TypeError("a load's peaks or shares")
    return replace(channel, peaks=peaks, shares=shares)


def _linear_fit(fields: dict[str, Any]) -> LinearFit:
    """Before version 10 no member slips."""
    fit = replace(LinearFit(**fields), version=fields.get("version", 5), slipping=tuple(fields.get("slipping", ())))
    numbers = *fit.values.values(), *fit.std.values(), *(x for matrix in fit.sensitivity for row in matrix for x in row)
    is_named = isinstance(fit.form, str) and isinstance(fit.modes, int) and 0 < fit.modes <= MAX_MODES
    is_named = is_named and fit.version in range(5, VERSION + 1)
    is_named = is_named and all(type(edge) is int and edge >= 0 for edge in fit.slipping)
    if not (is_named and all(map(math.isfinite, numbers)) and all(abs(x) < MAX_LOG for x in fit.values.values())):
        raise TypeError("a linear candidate's numbers")
    return fit


def _candidate(fields: dict[str, Any], source: PathLike) -> Candidate:
    name, weight, own = fields["name"], fields["weight"], fields["settings"]
    if not (isinstance(name, str) and 0 < weight <= 1) or own.get("candidates"):
        raise TypeError("a candidate's name or weight")
    return Candidate(name, weight, _linear_fit(own) if "form" in own else noise_from_dict(own, source))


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
        candidates = tuple(_candidate(entry, source) for entry in fields.get("candidates", ()))  # from version 5
        noise = replace(noise, keeps_impacts=fields.get("keeps_impacts", False), candidates=candidates)
        dead = tuple(map(str, fields.get("dead_channels", ())))  # from version 9, as is the next
        noise = replace(noise, dead_channels=dead, is_calibrated=bool(fields.get("is_calibrated", True)))
        if not (isinstance(noise.modes, int) and noise.modes >= 0 and isinstance(noise.keeps_impacts, bool)):
            raise TypeError("modes, or keeps_impacts")
        sizes = [noise.model_error, noise.yield_error, noise.initial_speed, noise.step]
        sizes += [tuning.nodal_error, tuning.sensor_floor, tuning.settling, tuning.band_scale] if tuning else []
        sizes += [value for c in channels.values() for value in (c.std, c.rms, abs(c.mean), c.bandwidth, c.drift)]
        sizes += [c.corner for c in channels.values()]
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
