"""Keeps users' text from running as a formula, which a spreadsheet would do even with a cell in quotes."""

_FORMULA_SIGNS = tuple("=+-@＝＋－＠")


def _is_formula(text: str) -> bool:
    return text.lstrip().startswith(_FORMULA_SIGNS)


def escape_formula(text: str) -> str:
    return f"'{text}" if _is_formula(text) else text


def unescape_formula(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and _is_formula(cell[1:]) else cell
