"""The text encoding of a record, which the file does not state."""

from __future__ import annotations

import logging
from pathlib import Path

from caprelay.common.code_pages import guess_code_page
from caprelay.common.errors import InputError
from caprelay.common.textfile import marked_encoding

log = logging.getLogger(__name__)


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
    chosen = guess_code_page(data)
    log.warning("%s: is not UTF-8; reading it as %s. If names look wrong, give --encoding.", path, chosen)
    return data.decode(chosen, "replace"), chosen
