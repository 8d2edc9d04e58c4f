"""Compiles the core's work for each channel for x86-64 and for 64-bit ARM, and counts the vector arithmetic in it.

It takes the C that the last build generated, and needs an x86-64 machine. NEON on 32-bit ARM has no double precision
and does not round single precision as the others do, so there the same code is compiled to scalar instructions.
"""

import re
import runpy
import subprocess
import sys
import sysconfig
from pathlib import Path

KERNELS = {
    "core/dft": ("Dft_tick",),
    "locator/residuals": ("Residuals_take_chunk",),
    "locator/ripple": ("Ripple_remove", "Ripple_learn"),
    "locator/windows": ("Windows_push", "Windows_fit_pairs"),
    "locator/screen": ("Screen_bound",),
    "locator/supervision": ("Supervision__measure",),
    "protection/capacitor_voltage": ("CapacitorVoltage__gather",),
}
TARGETS = {
    "SSE2": ("gcc", r"\t(?:add|sub|mul)p[ds]\t"),
    "NEON": ("aarch64-linux-gnu-gcc", r"\tf(?:add|sub|mul)\tv\d+\.(?:2d|4s)"),
}
LEAST_INSTRUCTIONS = 6


def assembly(compiler, module, build):
    folders = [*build["HEADER_FOLDERS"], sysconfig.get_path("include")]
    # Debian's Python looks for a pyconfig.h of the target. The host's serves, since the code is only read.
    (link := Path("build/vector-check/aarch64-linux-gnu")).parent.mkdir(exist_ok=True)
    if not link.is_symlink():
        link.symlink_to("/usr/include/x86_64-linux-gnu")
    command = [compiler, "-S", "-o-", "-w", "-fPIC", *build["FLAGS"], *(f"-I{folder}" for folder in folders),
               "-idirafter", link.parent, f"{build['GENERATED']}/ext/caprelay/{module}.c"]
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout


def main():
    build, short = runpy.run_path("setup.py"), 0
    print(f"{'':24}" + "".join(f"{name:>6}" for name in TARGETS))
    for module, kernels in KERNELS.items():
        texts = [(assembly(compiler, module, build), pattern) for compiler, pattern in TARGETS.values()]
        for kernel in kernels:
            body = rf"^(__pyx_f_\w+{kernel})\b[\w.]*:$(.*?)^\t\.size\t\1"
            counts = [sum(len(re.findall(pattern, code)) for _, code in re.findall(body, text, re.M | re.S))
                      for text, pattern in texts]
            print(f"{kernel:24}" + "".join(f"{count:6}" for count in counts))
            short += min(counts) < LEAST_INSTRUCTIONS
    return int(short > 0)


if __name__ == "__main__":
    sys.exit(main())
