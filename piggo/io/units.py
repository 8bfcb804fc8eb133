"""Units as people and loggers spell them, and their factors to SI.

A table of our own, since a general library reads `g` as a gram and `gal` as a gallon.
"""

import functools
import math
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
# Of channels about an axis. A label among these is known only to such a channel.
_ANGLES = {"rad": 1.0, "mrad": 1e-3, "urad": 1e-6, "deg": math.pi / 180, "°": math.pi / 180}
_TURNING = {
    "angular_displacement": _ANGLES,
    "angular_velocity": {f"{name}/s": size for name, size in _ANGLES.items()} | {"rpm": math.pi / 30},
    "angular_acceleration": {f"{name}/s2": size for name, size in _ANGLES.items()},
    "moment": {"Nm": 1.0, "kNm": 1e3, "MNm": 1e6, "mNm": 1e-3, "Nmm": 1e-3},
}
# Other spellings, which messages do not list.
_PREFIXES = {"": 1.0, "kilo": 1e3, "centi": 1e-2, "milli": 1e-3, "micro": 1e-6, "nano": 1e-9}
_LENGTH_WORDS = {prefix + word: size for prefix, size in _PREFIXES.items() for word in ("meter", "metre")}
_LENGTH_WORDS |= {"inch": 0.0254, "inches": 0.0254, "foot": 0.3048, "feet": 0.3048, "毫米": 1e-3, "米": 1.0}
_ALSO = {
    "displacement": _LENGTH_WORDS | {"thou": 2.54e-5},
    "velocity": {f"{name}/s": size for name, size in _LENGTH_WORDS.items()} | {"kine": 1e-2, "km/h": 1 / 3.6},
    "acceleration": {f"{name}/s2": size for name, size in _LENGTH_WORDS.items()}
    | {f"{prefix}g": _PREFIXES[prefix] * STANDARD_GRAVITY for prefix in ("milli", "micro")}
    | dict.fromkeys(("gs", "gforce"), STANDARD_GRAVITY)
    | {"mgal": 1e-5},
    "force": {"kilonewton": 1e3, "meganewton": 1e6, "millinewton": 1e-3, "daN": 10.0}
    | dict.fromkeys(("lb", "lbs", "pound", "poundforce"), UNITS["force"]["lbf"]),
    "strain": dict.fromkeys(("ueps", "microe", "uin/in", "umm/mm"), 1e-6) | {"in/in": 1.0, "percent": 1e-2},
    "time": dict.fromkeys(("milli", "millisec", "毫秒", "ミリ秒"), 1e-3)
    | dict.fromkeys(("micro", "usec", "microsec"), 1e-6)
    | dict.fromkeys(("nano", "nsec", "nanosecond"), 1e-9)
    | {"hr": 3600.0, "秒": 1.0},
}
_POUND = 0.45359237
MASSES = {"kg": 1.0, "g": 1e-3, "t": 1e3, "tonne": 1e3, "slug": 14.593902937, "slinch": 175.126835246}
MASSES |= {"blob": MASSES["slinch"], "lbm": _POUND, "lb": _POUND, "pound": _POUND, "oz": _POUND / 16}
_JOINTS = re.compile(r"[-_.\s*·⋅×]")
# These need a sensitivity.
RAW_UNITS = ("v", "mv", "uv", "volt", "millivolt", "mv/v", "ma", "count", "lsb", "fullscale", "pa", "kpa", "mpa")
OVERRULE = "If the file's label is wrong, overrule it: give the channel its `unit`, and `overrule_label: true`."


def _spellings(unit: str) -> list[str]:
    text = unicodedata.normalize("NFKC", unit).strip("[]() ").replace("μ", "u").replace("ε", "e").replace("−", "-")
    text = re.sub(r"[\s^*·⋅'’()]", "", re.sub(r"(?i)[\s_-]per[\s_-]", "/", text))
    lower = re.sub(r"(?<=^milli|^micro)[-_]|[-_](?=force|scale)|(?<=meter|metre)s", "", text.lower())
    lower = re.sub(r"(?<=[/_])sec(ond)?s?", "s", lower.replace("squared", "2"))
    lower = re.sub(r"[./_]?s-2$|[/_]s[/_]?[s2]$|(?<=m)p?s2$", "/s2", lower)
    lower = re.sub(r"[._]?s-1$|_s$|(?<=m)ps$", "/s", lower)
    return [text, lower, lower.removesuffix("s") if len(lower) > 3 else lower]  # case tells MN from mN


def _measured(quantity: str) -> str:
    return quantity.removeprefix("ground_").removeprefix("member_")


def angular(kind: str) -> str:
    """The quantity that a kind of channel measures about an axis."""
    return "moment" if _measured(kind) == "force" else f"angular_{kind}"


def quantity_of(channel: Channel) -> str:
    return angular(channel.kind) if channel.is_angular else channel.kind


def _moment_factor(unit: str) -> float | None:
    """Any force times any length, as in `kN-m` and `kip ft`. Inches and feet may come first."""
    text = _JOINTS.sub("", _spellings(unit)[0])[:40]
    pairs = [(text[:at], text[at:]) for at in range(1, len(text))]
    for force, length in pairs + [pair[::-1] for pair in pairs if pair[0].lower() in ("in", "inch", "ft", "foot")]:
        if (newtons := factor_of(force, "force")) and (metres := factor_of(length, "displacement")):
            return newtons * metres
    return None


def factor_of(unit: str, quantity: str) -> float | None:
    tables = [table.get(_measured(quantity), {}) for table in (UNITS, _ALSO, _TURNING)]
    listed = next((table[name] for name in _spellings(unit) for table in tables if name in table), None)
    return listed or (_moment_factor(unit) if quantity == "moment" else None)


def mass_factor(unit: str, place: str) -> float:
    """To kg, from a name or from a force over an acceleration, as in `kip s2/in`."""
    text = _JOINTS.sub("", _spellings(unit)[0])
    if named := MASSES.get(text.lower()) or MASSES.get(text.lower().removesuffix("s")):
        return named
    parts = re.fullmatch(r"(?i)(\w+?)s(?:ec)?2/(\w+)|(\w+)/(\w+)/s(?:ec)?2", text)
    force, length = filter(None, parts.groups()) if parts else ("", "")
    if (newtons := factor_of(force, "force")) and (metres := factor_of(length, "displacement")):
        return newtons / metres
    raise InputError(
        f"{place}: unknown unit of mass '{unit}'. Choose from: {', '.join(MASSES)}; or a force over an acceleration, "
        "as in lbf s2/in or kip s2/ft."
    )


def is_raw(unit: str) -> bool:
    return any(name in RAW_UNITS for name in _spellings(unit))


@functools.lru_cache(4096)
def is_unit(text: str) -> bool:
    return is_raw(text) or any(factor_of(text, quantity) for quantity in UNITS)


def require_factor(unit: str, quantity: str, place: str) -> float:
    factor = factor_of(unit, quantity)
    if factor is None:
        known = ", ".join((UNITS | _TURNING)[_measured(quantity)])
        raise InputError(f"{place}: '{unit}' is not a unit of {quantity.replace('_', ' ')}. Choose from: {known}.")
    return factor


def agreed_factor(stated: str | None, in_file: str | None, quantity: str, place: str, key: str) -> float:
    """The factor to SI, given the structure file's unit (its `key`) and the record's own; either may be absent."""
    own = factor_of(in_file, quantity) if in_file else None
    overrule = f" {OVERRULE}" if key == "unit" and in_file and is_unit(in_file) else ""
    if stated is None:
        if in_file and own is None:
            raise InputError(
                f"{place}: the file gives its unit as '{in_file}', which is not a known unit of "
                f"{quantity.replace('_', ' ')}. Check the column, or state `{key}` in the structure file.{overrule}"
            )
        return own or 1.0
    factor = require_factor(stated, quantity, place)
    if in_file and (is_unit(in_file) if own is None else abs(own / factor - 1) > 1e-9):
        raise InputError(
            f"{place}: the file says '{in_file}', but the structure file says `{key}: {stated}`. "
            f"Correct or remove the one that is wrong.{overrule}"
        )
    return factor


def channel_factor(channel: Channel, in_file: str | None, place: str) -> float:
    if in_file and is_raw(in_file):
        if channel.scale == 1 and not channel.scale_is_stated:
            raise InputError(
                f"{place}: the file is in '{in_file}'. Give the sensor's sensitivity in the structure file, "
                "as in `unit: g, scale: 10.2` for 10.2 g to each of the file's units, or `scale: 1` if the values are "
                "scaled already."
            )
        in_file = None
    return channel.scale * agreed_factor(channel.unit, in_file, quantity_of(channel), place, "unit")
