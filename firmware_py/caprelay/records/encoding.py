"""The text encoding of a COMTRADE header, which the file does not state."""

from __future__ import annotations

import logging
import re
from pathlib import Path

from caprelay.common.errors import InputError
from caprelay.common.textfile import marked_encoding

log = logging.getLogger(__name__)

_COMMON_RUSSIAN = "оеаинтсрвлкмдпу"
_WORD = re.compile(r"[^\W\d_]+")


def _russian_score(text: str) -> float:
    """The share of the non-ASCII text that reads like Russian words."""
    score = 0.0
    for word in _WORD.findall(text):
        cyrillic = [letter for letter in word.lower() if "а" <= letter <= "я"]
        # An accented Latin letter read as Cyrillic sits among more ASCII letters than its own kind.
        if 2 * len(cyrillic) > len(word) and not (word[0].islower() and word[-1].isupper() and len(word) > 3):
            score += sum(1.0 if letter in _COMMON_RUSSIAN else 0.6 for letter in cyrillic)
    return score / max(1, sum(not letter.isascii() for letter in text))


def _chinese_score(text: str) -> float:
    """The share of the non-ASCII text in GB 2312's rows of signs and of everyday characters."""
    codes = [letter.encode("gb2312", "ignore") for letter in text if not letter.isascii()]
    return sum(bool(code) and (code[0] <= 0xA3 or 0xB0 <= code[0] <= 0xD7) for code in codes) / len(codes)


def _guess(data: bytes) -> str:
    scores = {"cp1252": 0.45}
    for name, score in (("gbk", _chinese_score), ("cp1251", _russian_score), ("cp866", _russian_score)):
        text = data.decode(name, "replace")
        scores[name] = score(text) * (0.5 if "\ufffd" in text else 1.0)
    return max(scores, key=lambda name: scores[name])


def decode_header(path: Path, data: bytes, encoding: str | None) -> tuple[str, str]:
    """The text and its encoding: the one that the file marks, the user's, UTF-8, or else a logged guess."""
    chosen = marked_encoding(data) or encoding
    try:
        return data.decode(chosen or "utf-8"), chosen or "utf-8"
    except LookupError:
        raise InputError(f"{path}: {chosen!r} is not a text encoding. Try utf-8, cp1251 or gbk.") from None
    except UnicodeError:
        if chosen:
            raise InputError(f"{path}: is not {chosen} text. Name its encoding or save it as UTF-8.") from None
    chosen = _guess(data[: 1 << 16])
    log.warning("%s: is not UTF-8; reading it as %s. If names look wrong, give --encoding.", path, chosen)
    return data.decode(chosen, "replace"), chosen
