"""The little of a freshly written card that the installer looks at."""

import subprocess
from pathlib import Path

from caprelay.drivers.profile import load_profile
from support.device_tree import write_base_tree

CHECKOUT = Path(__file__).resolve().parents[2]


def scratch_root(root, board, running_cells=1, next_cells=None):
    """The cells are a BeagleBone's #pinctrl-cells, in the running tree and in the one that boots next."""
    files = {"proc/device-tree/model": f"{load_profile(board).models[0]} Rev 1.0\0"}
    if board == "beaglebone-black":
        files["boot/uEnv.txt"] = "uname_r=6.1.83-ti-rt\n#uboot_overlay_addr4=<file4>.dtbo\n"
        files["proc/device-tree/__symbols__/am33xx_pinmux"] = "/pinmux@800\0"
        files["proc/device-tree/pinmux@800/#pinctrl-cells"] = f"\0\0\0{chr(running_cells)}"
        if next_cells:
            write_base_tree(root / "boot/dtbs/6.1.83-ti-rt/am335x-boneblack-uboot.dtb", next_cells)
    else:
        files["boot/firmware/config.txt"] = "dtparam=audio=on\n\n[cm4]\notg_mode=1\n\n"
        files["boot/firmware/cmdline.txt"] = "console=tty1 rootwait\n"
    for name, text in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(text)
    return root


def install(root, *options):
    return subprocess.run([CHECKOUT / "deploy/install", "--root", root, *options], capture_output=True, text=True,
                          check=False)
