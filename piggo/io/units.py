"""Units as people and loggers spell them, and their factors to SI."""

import re
import unicodedata

from piggo.core.errors import InputError
from piggo.core.structure import Channel

STANDARD_GRAVITY = 9.80665

_LENGTHS = {"m": 1.0, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "nm": 1e-9, "in": 0.0254, "ft": 0.3048}
_STRAINS = {"strain": 1.0, "1": 1.0, "-": 1.0, "m/m": 1.0, "mm/mm": 1.0, "e": 1.0, "%": 1e-2, "mm/m": 1e-3}
UNITS = {
    "displacement": _LENGTHS | {"micron": 1e-6, "mil": 2.54e-5, "inch": 0.0254, "meter": 1.0, "metre": 1.0},
    "velocity": {f"{name}/s": factor for name, factor in _LENGTHS.items()} | {"ips": 0.0254},
    "acceleration": {f"{name}/s2": factor for name, factor in _LENGTHS.items()}
    | {"g": STANDARD_GRAVITY, "mg": 1e-3 * STANDARD_GRAVITY, "ug": 1e-6 * STANDARD_GRAVITY, "gal": 1e-2},
    "force": {"n": 1.0, "newton": 1.0, "kn": 1e3, "MN": 1e6, "mN": 1e-3, "kgf": STANDARD_GRAVITY}
    | {"lbf": 4.4482216152605, "kip": 4448.2216152605},
    "strain": _STRAINS | dict.fromkeys(("microstrain", "ustrain", "ue", "um/m"), 1e-6) | {"millistrain": 1e-3},
    "time": {"s": 1.0, "sec": 1.0, "second": 1.0, "min": 60.0, "minute": 60.0, "h": 3600.0, "hour": 3600.0}
    | {"ms": 1e-3, "msec": 1e-3, "millisecond": 1e-3, "us": 1e-6, "microsecond": 1e-6, "ns": 1e-9, "day": 86400.0},
}
RAW_UNITS = ("v", "mv", "volt", "mv/v", "ma", "count", "lsb", "pa", "kpa", "mpa")  # these need a sensitivity


def _spellings(unit: str) -> list[str]:
    text = unicodedata.normalize("NFKC", unit).strip("[]() ")
    text = re.sub(r"[\s^*·]", "", text.replace("μ", "u").replace("ε", "e").replace("−", "-"))
    lower = re.sub(r"/?s-2$|/s/s$", "/s2", text.lower().replace("/sec", "/s")).replace("s-1", "/s")
    return [text, lower, lower.removesuffix("s") if len(lower) > 3 else lower]  # case tells MN from mN


def factor_of(unit: str, quantity: str) -> float | None:
    known = UNITS[quantity.removeprefix("ground_")]
    return next((known[name] for name in _spellings(unit) if name in known), None)


def is_raw(unit: str) -> bool:
    return any(name in RAW_UNITS for name in _spellings(unit))


def is_unit(text: str) -> bool:
    return is_raw(text) or any(factor_of(text, quantity) for quantity in UNITS)


def require_factor(unit: str, quantity: str, place: str) -> float:
    factor = factor_of(unit, quantity)
    if factor is None:
        known = ", ".join(UNITS[quantity.removeprefix("ground_")])
        raise InputError(f"{place}: '{unit}' is not a unit of {quantity.replace('_', ' ')}. Choose from: {known}.")
    return factor


def agreed_factor(stated: str | None, in_file: str | None, quantity: str, place: str, key: str) -> float:
    """The factor to SI, given the structure file's unit (its `key`) and the record's own; either may be absent."""
    if in_file == "-" or (in_file == "1" and quantity != "strain"):  # a placeholder
        in_file = None
    own = factor_of(in_file, quantity) if in_file else None
    if stated is None:
        if in_file and own is None:
            raise InputError(
                f"{place}: the file gives its unit as '{in_file}', which is not a known unit of "
                f"{quantity.replace('_', ' ')}. Check the column, or state `{key}` in the structure file."
            )
        return own or 1.0
    factor = require_factor(stated, quantity, place)
    if in_file and (is_unit(in_file) if own is None else abs(own / factor - 1) > 1e-9):
        raise InputError(
            f"{place}: the file says '{in_file}', but the structure file says `{key}: {stated}`. "
            "Correct or remove the one that is wrong."
        )
    return factor


def channel_factor(channel: Channel, in_file: str | None, place: str) -> float:
    if in_file and is_raw(in_file):
        if channel.scale == 1:
            raise InputError(
                f"{place}: the file is in '{in_file}'. Give the sensor's sensitivity in the structure file, "
                "as in `unit: g, scale: 10.2` for 10.2 g to each of the file's units."
            )
        in_file = None
    return channel.scale * agreed_factor(channel.unit, in_file, channel.kind, place, "unit")
