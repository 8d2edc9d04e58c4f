"""The little of a BeagleBone's device tree that the overlay touches, and its pads as the kernel reads them."""

import subprocess

BASE = """/dts-v1/;
/ {{
    am33xx_pinmux: pinmux@800 {{ #pinctrl-cells = <{cells}>; }};
    spi0: spi@0 {{ status = "disabled"; }};
    epwmss1: epwmss@0 {{ status = "disabled"; ehrpwm1: pwm@200 {{ status = "disabled"; }}; }};
}};
"""
PINMUX = "/pinmux@800"


def write_base_tree(path, cells):
    path.parent.mkdir(parents=True, exist_ok=True)
    subprocess.run(["dtc", "-q", "-@", "-o", path], input=BASE.format(cells=cells), text=True, check=True)
    return path


def _get(tree, *arguments):
    return subprocess.run(["fdtget", tree, *arguments], capture_output=True, text=True, check=True).stdout.split()


def pads(tree):
    """Each pad's offset and register value. pinctrl-single takes an offset, and ORs the cells that follow it."""
    width, found = 1 + int(_get(tree, PINMUX, "#pinctrl-cells")[0]), {}
    for group in _get(tree, "-l", PINMUX):
        cells = list(map(int, _get(tree, f"{PINMUX}/{group}", "pinctrl-single,pins")))
        for first in range(0, len(cells) - width + 1, width):
            found[cells[first]] = cells[first + 1] | cells[first + width - 1]
    return found
