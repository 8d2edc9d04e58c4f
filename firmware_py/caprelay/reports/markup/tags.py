"""Markup in which text stays text: whatever is not already `Html` is escaped."""

from __future__ import annotations

from html import escape

_VOID = frozenset({"br", "hr", "img", "input", "link", "meta"})


class Html(str):
    """Finished markup. Wrap only literals in it, never a user's text."""

    __slots__ = ()


def join(*parts: object) -> Html:
    """The parts in a row. Lists, tuples and generators are flattened, and None is left out."""
    pieces: list[str] = []
    for part in parts:
        if isinstance(part, Html):
            pieces.append(part)
        elif hasattr(part, "__iter__") and not isinstance(part, str):
            pieces.append(join(*part))
        elif part is not None:
            pieces.append(escape(str(part)))
    return Html("".join(pieces))


def tag(name: str, /, *children: object, **attributes: object) -> Html:
    """One HTML or SVG element. Write `class_` for class and `data_x` for data-x; None omits an attribute."""
    opening = name
    for key, value in attributes.items():
        if value is not None:
            text = f"{value:.6g}" if isinstance(value, float) else str(value)
            opening += f' {key.rstrip("_").replace("_", "-")}="{escape(text)}"'
    return Html(f"<{opening}>" if name in _VOID else f"<{opening}>{join(*children)}</{name}>")


def svg(width: float, height: float, label: str, *children: object, class_: str) -> Html:
    """A figure that scales to its container, and can also be saved as a file of its own."""
    return tag("svg", *children, xmlns="http://www.w3.org/2000/svg", viewBox=f"0 0 {width:g} {height:g}",
               role="img", aria_label=label, class_=class_, font_family="system-ui, sans-serif",
               fill="currentColor")
