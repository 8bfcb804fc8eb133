"""What a heading says: its words, and the unit in it."""

import functools
import re
import unicodedata

from piggo.io.units import is_unit

LONGEST_UNIT = 40  # characters
_BRACKETS = re.compile(r"\[([^\[\]]+)\]|\(((?:[^()]|\([^()]*\))+)\)|\{([^{}]+)\}|<([^<>]+)>|【([^【】]+)】")
_JOINT = re.compile(r"\s*[/_,:. -]\s*")
_SPACED_UNIT = re.compile(r"(?i)\bper\b|^m(?:illi|icro) |s\^?-[12]$")
_UNIT_STEMS = re.compile(
    r"^(?:kilo|milli|micro(?!ph)|centi|nano|mega|deci|deca|grav|galil|newton|pound|ton(?:ne|f|s|$)|dyne|gram|ounce|volt|amp(?:ere|s)"
    r"|count|met(?:er|re)|inch|f[eo]{2}t|yard|furlong|sec(?:onds?|s)?$|tick|bits?$|digit|deg|rad(?:ian|$)|gees?$|gforce"
    r"|kips?$|units?$|arb|samples?$|frames?$|eps)"
)
_SHORT_LABELS = re.compile(
    r"[xyz]|[a-df]|ns|ew|ud|we|sn|[ns][ew]|up|top|mid|low|raw|avg|smp|max|ref|out|ch|no|id|dir|of|the|and|at"
    r"|utc|gmt|abs|rel|int|sim|exp|fem|lat|lon|hor|ver|end|tip|pcb|imu|ai|new|old|cal|si|nan|na"
)
_DIRECTION = re.compile(r"(?i)[-+]?[xyz]|n-s|e-w|u-d|s-n|w-e")


@functools.lru_cache(2**16)
def fold(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().replace("_", " ").split())


def words_of(text: str) -> list[str]:
    """`timeMs2` gives time, ms and 2."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", unicodedata.normalize("NFKC", text))
    return re.findall(r"[^\W\d_]+|\d+", spaced.casefold())


def is_surely_unit(text: str, alone: bool = False) -> bool:
    """Whether these words are a unit, even if it is not known. `alone`: they must not be a name with its unit."""
    text = unicodedata.normalize("NFKC", text).strip()
    if _DIRECTION.fullmatch(text) or re.fullmatch(r"[\d\W]*", text) or (alone and split_unit(text)[1]):
        return text in ("%", "°", "‰")
    words = [word for word in re.findall(r"[^\W\d_]+", text.casefold()) if word not in ("in", "e", "min")]
    if " " in text:  # as in `second floor` and `90 deg`
        words = [word for word in words if word not in ("second", "deg")]
    known = any(is_unit(word) and (len(word) > 1 or word == "g") for word in words)
    return known or any(map(_UNIT_STEMS.match, words)) or bool(re.search(r"[\^°μ%]|/ ?s(?![a-z])|s-[12]", text))


def may_be_unit(text: str) -> bool:
    """Labels are numbers, directions, initials and plain words. One short word is likelier a unit that we lack."""
    text = text.strip()
    short = re.fullmatch(r"[A-Za-z][a-z]{0,2}|[a-z][A-Za-z]{1,2}", text) and not _SHORT_LABELS.fullmatch(text.lower())
    return is_surely_unit(text) or bool(short)


def bracketed(heading: str) -> list[str]:
    """What each pair of brackets holds. Full-width ones count too."""
    found = _BRACKETS.finditer(unicodedata.normalize("NFKC", heading)) if len(heading) < 1000 else ()
    return [match[match.lastindex or 0].strip() for match in found]


@functools.lru_cache(2**16)
def split_unit(heading: str) -> tuple[str, str | None]:
    """`acc [g]`, `acc (g)`, `acc / g`, `acc in g` and `acc_g` all give ('acc', 'g'). Brackets may hold anything."""
    heading = unicodedata.normalize("NFKC", heading).strip()
    last = [match for match in _BRACKETS.finditer(heading[:1000]) if match.end() == len(heading) and match.start()]
    if last:
        return heading[: last[0].start()].rstrip(" _"), bracketed(last[0][0])[0]
    for joint in _JOINT.finditer(heading, max(1, len(heading) - LONGEST_UNIT)):
        stem, suffix = heading[: joint.start()], heading[joint.end() :]
        if " " in suffix and not _SPACED_UNIT.search(suffix):
            continue
        unknown = joint[0] != "/" and re.fullmatch(r"[^\W_]+(/[^\W_]+)*/s(ec)?\^?2?", suffix)
        dotted = joint[0] in ".-" and len(suffix) == 1 and suffix != "g"  # as in floor1.v
        if (is_unit(suffix) or unknown) and suffix not in ("1", "-", "e") and not dotted:
            return re.sub(r"[ _]in$", "", stem), suffix
    return heading, None


def glued_unit(heading: str) -> str | None:
    """As in `accG` and `loadkN`, where only a capital shows the joint."""
    match = re.search(r"(?<=[a-z\d])(?:[kKM]N|[A-Z][A-Za-z]*\d?)$", heading)
    return match[0] if match and match[0] not in ("In", "E") and is_unit(match[0]) else None
