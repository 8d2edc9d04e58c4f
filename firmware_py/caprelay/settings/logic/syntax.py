"""An expression's text as a tree. Python's parser reads it; nothing ever runs it."""

from __future__ import annotations

import ast
import re
import warnings

MAX_LENGTH = 2000
MAX_NESTING = 64

_QUOTED = re.compile(r"""("[^"]*"|'[^']*')""")


class LogicError(ValueError):
    """What is wrong with an expression, and the remedy."""


def _depth(tree: ast.AST) -> int:
    level, depth = [tree], 0
    while level:
        level, depth = [child for node in level for child in ast.iter_child_nodes(node)], depth + 1
    return depth


def parse(text: str) -> ast.expr:
    """Letter case and line breaks do not matter. A comment runs from # to the end of its line."""
    if len(text) > MAX_LENGTH:
        raise LogicError(f"is longer than the limit of {MAX_LENGTH} characters. Split it into rules.")
    lines = []
    for line in text.splitlines():
        kept = ""
        for k, part in enumerate(_QUOTED.split(line)):
            kept += part if k % 2 else part.partition("#")[0].lower()
            if k % 2 == 0 and "#" in part:
                break
        lines.append(kept)
    source = " ".join(lines).strip()
    too_deep = LogicError(f"is nested more than {MAX_NESTING} levels deep. Split it into rules.")
    try:
        with warnings.catch_warnings(action="ignore"):
            tree = ast.parse(source, mode="eval").body
    except (RecursionError, MemoryError):
        raise too_deep from None
    except (SyntaxError, ValueError) as error:
        if "too many nested" in str(error):
            raise too_deep from None
        rest = source[max((getattr(error, "offset", 0) or len(source) + 1) - 1, 0) :]
        raise LogicError(
            f"cannot be read at {repr(rest[:24]) if rest else 'its end'}. Write and, or, not in words, numbers "
            "without units, and ids in straight quotes, and close every bracket."
        ) from None
    if _depth(tree) > MAX_NESTING:
        raise too_deep
    return tree
