"""The manual's diagrams of each connection. `make diagrams` writes them into docs/connections."""

from pathlib import Path

from caprelay.reports.markup.bank_drawing import draw_bank
from support.wirings import wired

FOLDER = Path(__file__).parents[2] / "docs" / "connections"
# The example that each is drawn from, the roles that are marked if not its own, and changes to its [bank].
DIAGRAMS = {
    "single-wye": ("single-wye", "va vb vc vn ia ib ic", {}),
    "open-delta": ("open-delta", "vab vbc vca v3v0 vn vod", {}),
    "double-wye": ("filter", "va vb vc ia ib ic in iha ihb ihc", {"reactor_mh": None, "reactor_parallel_ohm": None}),
    "isolated": ("filter", "vab vbc vnn", {"grounding": "isolated", "parallel_units": 2}),
    "tapped-wye": ("tapped-wye", None, {}),
    "double-tapped": ("tapped-wye", "va vb vc ig in vtla vtlb vtlc vtra vtrb vtrc", {"connection": "double-wye"}),
    "capacitor-grounded": ("resistor-grounded", "va vb vc vn ig",
                           {"grounding": "capacitor", "neutral_ohm": None, "neutral_uf": 200}),
    "resistor-grounded": ("resistor-grounded", "va vb vc vn ig", {}),
    "h-bridge": ("unequal-strings", "va vb vc vn ia ib ic iha ihb ihc vta vtb vtc", {}),
    "delta": ("delta", "vab vbc ia ib ic", {}),
    "string-cts": ("string-cts", None, {}),
    "c-type": ("c-type", None, {}),
    "double-tuned": ("double-tuned", None, {}),
}


def diagram(name):
    example, roles, changes = DIAGRAMS[name]
    zone = wired(roles, example, name=name, **changes).bank()
    opening, _, rest = draw_bank(zone.circuit, zone.channels.named).partition(">")
    width = opening.split('viewBox="0 0 ')[1].split()[0]
    # A sheet of its own keeps it legible on a dark page.
    return f'{opening} width="{width}"><rect width="100%" height="100%" fill="white"/>{rest}\n'


if __name__ == "__main__":
    FOLDER.mkdir(exist_ok=True)
    for name in DIAGRAMS:
        (FOLDER / f"{name}.svg").write_text(diagram(name), encoding="utf-8")
