"""Bank files that ship with the package, for the demo, the lab and first experiments."""

from pathlib import Path

FOLDER = Path(__file__).parent
NAMES = ("single-wye", "double-wye", "h-bridge", "tapped-wye", "externally-fused", "filter", "every-element",
         "delta", "open-delta", "resistor-grounded", "unequal-strings", "string-cts", "c-type", "double-tuned")


def example_path(name: str) -> Path:
    return FOLDER / f"{name}.toml"
