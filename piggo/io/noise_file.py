"""Noise settings as JSON."""

import itertools
import json
import math
from dataclasses import replace
from pathlib import Path
from typing import Any

from piggo.core.errors import InputError
from piggo.core.noise import Candidate, ChannelNoise, LinearFit, NoiseSettings, Tuning
from piggo.io.archive import StoredKeys, check_version
from piggo.io.files import MEGABYTE, PathLike, check_readable, decode
from piggo.io.outputs import write_text

VERSION = 13
MAX_MODES, MAX_LOG = 200, 300  # of a linear candidate, and of one of its parameters
CHANNEL = StoredKeys(ChannelNoise, "std rms mean bandwidth peaks shares drift corner")
TUNING = StoredKeys(
    Tuning,
    "held parameters structure uses_law nodal_error sensor_floor settling band_scale slip_speeds "
    "lasting_odds lines left_out warnings grades",
    doubt="covariance_root",
)
LINEAR_FIT = StoredKeys(LinearFit, "form modes values std sensitivity slipping")
SETTINGS = StoredKeys(
    NoiseSettings,
    "step channels model_error initial_speed tuning yield_error modes candidates is_calibrated dead_channels",
)


def _tuning(fields: dict[str, Any] | None) -> Tuning | None:
    """Version 1 has none."""
    if fields is None:
        return None
    tuning = TUNING.read(fields)
    blank = Tuning()
    for name, value in vars(tuning).items():
        if not isinstance(
            value, int | float if isinstance(getattr(blank, name), float) else type(getattr(blank, name))
        ):
            raise TypeError(name)
    numbers = [
        *tuning.parameters.values(),
        *tuning.left_out.values(),
        *itertools.chain(*tuning.covariance_root.values()),
        *tuning.slip_speeds,
        tuning.lasting_odds,
    ]
    if not all(map(math.isfinite, numbers)) or len({len(row) for row in tuning.covariance_root.values()}) > 1:
        raise TypeError("the tuning's numbers")
    if not all(isinstance(entry, list) and list(map(type, entry)) == [str, str] for entry in tuning.grades.values()):
        raise TypeError("grades")
    return tuning


def _channel(fields: dict[str, Any]) -> ChannelNoise:
    """Versions before 4 have no peaks or shares, those before 7 no drift, and those before 8 no corner."""
    channel = CHANNEL.read(fields)
    peaks, shares = tuple(map(tuple, channel.peaks)), tuple(channel.shares)
    if any(len(peak) != 3 for peak in peaks) or not all(0 < x < math.inf for x in itertools.chain(shares, *peaks)):
        raise TypeError("a load's peaks or shares")
    return replace(channel, peaks=peaks, shares=shares)


def _linear_fit(fields: dict[str, Any]) -> LinearFit:
    """Before version 10 no member slips."""
    fit = LINEAR_FIT.read({key: value for key, value in fields.items() if key != "version"})
    fit = replace(fit, slipping=tuple(fit.slipping))
    numbers = *fit.values.values(), *fit.std.values(), *(x for matrix in fit.sensitivity for row in matrix for x in row)
    is_named = isinstance(fit.form, str) and isinstance(fit.modes, int) and 0 < fit.modes <= MAX_MODES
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
    """Read any version. What an earlier one lacks takes its default, but its settings count as calibrated."""
    try:
        channels = {name: _channel(entry) for name, entry in fields["channels"].items()}
        tuning = _tuning(fields.get("tuning"))
        noise = replace(
            SETTINGS.read({key: fields[key] for key in SETTINGS.fields if key in fields}),
            channels=channels,
            initial_speed=fields["initial_speed"],
            tuning=tuning,
            candidates=tuple(_candidate(entry, source) for entry in fields.get("candidates", ())),
            dead_channels=tuple(map(str, fields.get("dead_channels", ()))),
            is_calibrated=bool(fields.get("is_calibrated", True)),
        )
        if not (isinstance(noise.modes, int) and noise.modes >= 0):
            raise TypeError("modes")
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


def noise_to_dict(noise: NoiseSettings) -> dict[str, Any]:
    """Return the settings as plain data, under their stored keys."""
    candidates = []
    for candidate in noise.candidates:
        own = candidate.settings
        settings = LINEAR_FIT.write(own) if isinstance(own, LinearFit) else noise_to_dict(own)
        candidates.append({"name": candidate.name, "weight": candidate.weight, "settings": settings})
    return SETTINGS.write(noise) | {
        "channels": {name: CHANNEL.write(channel) for name, channel in noise.channels.items()},
        "tuning": noise.tuning and TUNING.write(noise.tuning),
        "candidates": candidates,
    }


def save_noise(noise: NoiseSettings, path: PathLike) -> None:
    """Write noise settings, for a stream or another record to use."""
    write_text(path, json.dumps({"format": "piggo noise", "version": VERSION, **noise_to_dict(noise)}, indent=2) + "\n")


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
