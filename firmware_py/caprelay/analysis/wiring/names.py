"""What a channel's id says of it, in the conventions of several countries."""

from __future__ import annotations

import re
from typing import NamedTuple

_AS_LATIN = str.maketrans("авснх", "abcnx")
_PHASES = {"a": "a", "b": "b", "c": "c", "r": "a", "s": "b", "t": "c", "l1": "a", "l2": "b", "l3": "c", "1": "a",
           "2": "b", "3": "c", "la": "a", "lb": "b", "lc": "c"}
_PAIRS = {"ab": "ab", "bc": "bc", "ca": "ca", "rs": "ab", "st": "bc", "tr": "ca", "12": "ab", "23": "bc", "31": "ca"}
_MARK = "ab|bc|ca|rs|st|tr|l?12|l?23|l?31|l[123abc]|[abcrst123]"
# As in VA, I_L1, Uan, V(a) and IAW; or standing alone, as in "Phase A" and "A相".
_AFTER_QUANTITY = re.compile(rf"(?<![a-z])([uvie])[ _(-]?({_MARK})(?:-?[ng]|[wxyz])?(?![a-z])")
_ALONE = re.compile(r"(?<![a-z0-9])()(ab|bc|ca|l[123]|[abc])(?![a-z0-9])")
_REVERSED_PAIR = re.compile(r"(?<=\b[uv])(21|32|13)\b")  # French relays write U21 for phase 1 less phase 2
_CURRENT = re.compile(r"(?<![a-z])3?i|curr")
_VOLTAGE = re.compile(r"(?<![a-z])3?[uve]|volt")
_RESIDUAL = re.compile(r"3 ?[uvi] ?[0oо]|(?<![a-z])[uvi][ _]?(?:0|o\b|res)|resid|broken|零序")
_GROUND = re.compile(r"(?<![a-z])[uvi][ _]?[ge](?![a-z])|ground|earth|gnd")
_NEUTRAL = re.compile(r"(?<![a-z])[uvi][ _]?n(?![a-z])|neut|star|中性")
_UNBALANCE = re.compile(r"unb|(?<![a-z])i?ub(?![a-z])|60n|不平衡|небал".translate(_AS_LATIN))
_BREAKER = re.compile(r"52|(?<![a-z])(?:cb|bkr|brk|q[af]?\d)|breaker|合位|分位|рп[во]".translate(_AS_LATIN))
_OPEN = re.compile(r"52 ?b|open|off|分位|рпо")
_NOT_A_POSITION = re.compile(r"trip|fail|cmd|command|bf|blk|block|alarm|ready|rdy|spring|healthy|gas|sf6|close(?!d)")


class Name(NamedTuple):
    quantity: str  # "v", "i" or ""
    place: str  # a phase or a pair of them; "residual", "ground", "neutral" or "unbalance"; or ""
    stem: str  # what the id shares with the other phases


def _plain(channel_id: str) -> str:
    return channel_id.lower().translate(_AS_LATIN)


def parse_name(channel_id: str, unit: str, stated_phase: str = "") -> Name:
    text = _plain(channel_id)
    # A recorder's own numbering, as in "F2-IB", differs between the phases.
    text = re.sub(r"^[a-z]?\d+ ?- ?(?=[uvi])", "", text)
    text = _REVERSED_PAIR.sub(lambda pair: pair[0][::-1], text)
    by_name = "i" if _CURRENT.search(text) else "v" if _VOLTAGE.search(text) else ""
    quantity = {"V": "v", "A": "i"}.get(unit, by_name)
    for place, pattern in (("residual", _RESIDUAL), ("ground", _GROUND), ("neutral", _NEUTRAL)):
        if pattern.search(text):
            return Name(quantity, place, text)
    if quantity == "i" and _UNBALANCE.search(text):
        return Name(quantity, "unbalance", text)
    lone_first = "相" in text  # there Uac means alternating voltage
    for pattern in (_ALONE, _AFTER_QUANTITY) if lone_first else (_AFTER_QUANTITY, _ALONE):
        if match := pattern.search(text):
            stem = re.sub(r"l[123]$", "", text[: match.start(2)] + "*" + text[match.end(2) :])
            return Name(quantity, _PHASES.get(match[2]) or _PAIRS[match[2].removeprefix("l")], stem)
    stated = _plain(stated_phase)
    return Name(quantity, _PHASES.get(stated) or _PAIRS.get(stated, ""), re.sub(r"\d+", "", text))


def is_breaker(status_id: str) -> bool:
    return bool(_BREAKER.search(_plain(status_id))) and not _NOT_A_POSITION.search(status_id.lower())


def says_open(status_id: str) -> bool:
    return bool(_OPEN.search(status_id.lower()))
