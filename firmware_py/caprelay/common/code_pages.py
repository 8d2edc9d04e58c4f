"""Guess the legacy code page of text that is not Unicode."""

from __future__ import annotations

import re

_WESTERN_SCORE = 0.45  # cp1252 is taken unless another reads better than this
_COMMON_RUSSIAN = "оеаинтсрвлкмдпу"
_LONE_RUSSIAN = "АВСНвскон"  # phases, units and prepositions. The others are more often à, è, é or Ü
_WORD = re.compile(r"[^\W\d_]+")
_QUANTITY_OF_A_PHASE = re.compile(r"[UIV][авсАВС]{1,2}")
_INSIDE_A_LATIN_WORD = re.compile(r"(?<=[A-Za-z]{2})[^\x00-\x7f](?=[A-Za-z])")


def _russian_word_score(word: str) -> float:
    cyrillic = [letter for letter in word.lower() if "а" <= letter <= "я"]
    if _QUANTITY_OF_A_PHASE.fullmatch(word):
        return len(cyrillic)
    if len(word) == 1:
        return 1.0 if word in _LONE_RUSSIAN else 0.3 * len(cyrillic)
    # An accented Latin letter read as Cyrillic sits among ASCII letters, or where no Russian word has it.
    if (3 * len(cyrillic) <= 2 * len(word) or word[0].lower() in "ъыь"
            or (word[0].islower() and word[-1].isupper() and len(word) > 3)):
        return 0.0
    return sum(1.0 if letter in _COMMON_RUSSIAN else 0.6 for letter in cyrillic)


def _russian_score(text: str) -> float:
    """The share of the non-ASCII text that reads like Russian words."""
    return sum(map(_russian_word_score, _WORD.findall(text))) / max(1, sum(not letter.isascii() for letter in text))


def _chinese_score(text: str) -> float:
    """The share of the non-ASCII text in GB 2312's rows of signs and of everyday characters."""
    codes = [letter.encode("gb2312", "ignore") for letter in _INSIDE_A_LATIN_WORD.sub("", text) if not letter.isascii()]
    n_common = sum(bool(code) and (code[0] <= 0xA3 or 0xB0 <= code[0] <= 0xD7) for code in codes)
    return n_common / max(1, sum(not letter.isascii() for letter in text))


def guess_code_page(data: bytes) -> str:
    """One of cp1252, gbk, cp1251 and cp866."""
    data, scores = data[: 1 << 16], {"cp1252": _WESTERN_SCORE}
    for name, score in (("cp1251", _russian_score), ("gbk", _chinese_score), ("cp866", _russian_score)):
        text = data.decode(name, "replace")
        scores[name] = score(text) * (0.5 if "\ufffd" in text else 1.0)
    return max(scores, key=lambda name: scores[name])
