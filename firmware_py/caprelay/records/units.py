"""Units as recorders and people spell them."""

from __future__ import annotations

import re
from functools import lru_cache

_PREFIXES = {"": 1.0, "k": 1e3, "к": 1e3, "kilo": 1e3, "кило": 1e3, "千": 1e3, "mega": 1e6, "m": 1e-3, "м": 1e-3,
             "milli": 1e-3, "毫": 1e-3, "u": 1e-6, "µ": 1e-6, "μ": 1e-6, "мк": 1e-6, "micro": 1e-6}
# Latin B stands in for the Cyrillic volt, which looks the same.
_VOLT, _AMPERE = "volts?|v|вольт|в|b|伏特?", "amp[eè]res?|amps?|a|ампер|а|安培?"
_DECORATION = ("t?rms|eff|peak|pk|pp|ac|dc|primary|prim|pri|secondary|sec|inst|phase|ph|line|gnd|ll|ln|lg|pn|pg|pe"
               "|перв|втор|дейст|[lnpgs]")
_UNIT = re.compile(
    rf"(?:(?:{_DECORATION}) )?(?P<prefix>{'|'.join(_PREFIXES)}) ?(?:(?P<volt>{_VOLT})|{_AMPERE})"
    rf"(?:rms|eff|peak|pk|pp|ac|dc|prim?|sec|l[lng]|p)?(?: (?:{_DECORATION}|[12]))*",
    re.IGNORECASE,
)
_PUNCTUATION = re.compile(r"[\s_()\[\]{}<>（）~=.,'\"*-]+")
_ANGLE_OR_FREQUENCY = re.compile(r"°|º|deg(rees?)?|grad|rad(ians?)?|град|度|[km]?hz( ?/s)?|гц", re.IGNORECASE)
_OTHER = re.compile(
    r"|none|one|n/a|na|p ?u|%|°[cf]|deg ?[cf]|[cfk]|m?s|rpm|bar|counts?|[kmg]?(w|va|var|wh|varh|ohms?|Ω)"
    r"|[км]?(вт|ва|вар|ом)|о ?е",
    re.IGNORECASE,
)
# A rating of more kilovolts or kiloamperes than these is in volts or amperes.
_MOST_RATING = {"V": 1500.0, "A": 60.0}


def _tidy(unit: str) -> str:
    return _PUNCTUATION.sub(" ", unit).strip()


@lru_cache(maxsize=256)
def base_unit(unit: str) -> tuple[str, float]:
    """The unit without its prefix ("V", "A", or "" for any other), and the prefix's factor."""
    match = _UNIT.fullmatch(_tidy(unit))
    if not match:
        return "", 1.0
    if match["volt"] and match["prefix"] in ("M", "М"):
        return "V", 1e6
    # "MA" is a milliampere typed in capitals: no power system carries mega-amperes.
    return "V" if match["volt"] else "A", _PREFIXES.get(match["prefix"].lower(), 1e-6)


def split_pair(unit: str) -> tuple[str, str] | None:
    """The secondary and the primary unit of one such as "V/kV"."""
    parts = unit.split("/")
    if len(parts) != 2 or not base_unit(parts[0])[0] or base_unit(parts[0])[0] != base_unit(parts[1])[0]:
        return None
    secondary, primary = sorted(parts, key=lambda part: base_unit(part)[1])
    return secondary.strip(), primary.strip()


def rating_factor(pair: tuple[str, str], primary_rating: float) -> float:
    """What a ratio lacks when its two ratings are in the pair's two units, as in 220 kV to 100 V."""
    (quantity, secondary), (_, primary) = map(base_unit, pair)
    return primary / secondary if primary_rating * primary <= 1e3 * _MOST_RATING[quantity] else 1.0


def is_angle_or_frequency(unit: str) -> bool:
    return bool(_ANGLE_OR_FREQUENCY.fullmatch(_tidy(unit)))


def is_understood(unit: str) -> bool:
    """False for what might be volts or amperes with a prefix that is lost."""
    return bool(base_unit(unit)[0] or is_angle_or_frequency(unit) or _OTHER.fullmatch(_tidy(unit)))
