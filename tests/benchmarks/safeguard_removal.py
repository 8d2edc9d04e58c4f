"""Removes each safeguard of the trip path in turn, and expects its tests to fail.

Only its one module is compiled, without optimisation, into a copy of the package. Arguments: words that pick
safeguards by name or module.
"""

import os
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path

from Cython.Compiler import Main, Options

from support.safeguards import SAFEGUARDS

DIRECTIVES = {"language_level": 3, "boundscheck": False, "initializedcheck": False, "wraparound": False,
              "cdivision": True, "auto_pickle": False, "binding": False}
SUFFIX = sysconfig.get_config_var("EXT_SUFFIX")
TESTS_FAILED = 1


def compile_without(safeguard, folder):
    source = folder / "ext/caprelay" / f"{safeguard.module}.pyx"
    original = source.read_text()
    if original.count(safeguard.text) != 1:
        raise SystemExit(f"{safeguard.name}: {safeguard.text!r} is not in {safeguard.module}.pyx exactly once")
    source.write_text(original.replace(safeguard.text, safeguard.without))
    options = Options.CompilationOptions(
        Options.default_options, include_path=[str(folder / "ext")], compiler_directives=DIRECTIVES,
        output_file=str(folder / "module.c"), shared_utility_qualified_name="caprelay.core._cython")
    result = Main.compile_single(str(source), options, f"caprelay.{safeguard.module.replace('/', '.')}")
    source.write_text(original)
    if result.num_errors:
        raise SystemExit(f"{safeguard.name}: the module does not compile without it")
    headers = [sysconfig.get_path("include"), *{path.parent for path in Path("ext").rglob("*.h")}]
    subprocess.run(["cc", "-shared", "-fPIC", "-w", "-ffp-contract=off", *(f"-I{path}" for path in headers),
                    folder / "module.c", "-o", folder / "caprelay" / f"{safeguard.module}{SUFFIX}", "-lm"], check=True)


def run_tests(safeguard, folder):
    """pytest's exit status."""
    return subprocess.run(
        [sys.executable, "-m", "pytest", "-xq", "--tb=no", "--assert=plain", "-p", "no:cacheprovider",
         f"tests/{safeguard.test_file}", "-k", safeguard.tests],
        env=os.environ | {"PYTHONPATH": str(folder), "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"}, capture_output=True,
        check=False).returncode


def main(*words):
    chosen = [each for each in SAFEGUARDS if not words or any(word in f"{each.module} {each.name}" for word in words)]
    n_noticed = 0
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        shutil.copytree("ext", folder / "ext")
        shutil.copytree("firmware_py/caprelay", folder / "caprelay")
        for safeguard in chosen:
            compile_without(safeguard, folder)
            status = run_tests(safeguard, folder)
            shutil.copy(f"firmware_py/caprelay/{safeguard.module}{SUFFIX}",
                        folder / "caprelay" / f"{safeguard.module}{SUFFIX}")
            n_noticed += status == TESTS_FAILED
            verdict = {TESTS_FAILED: "noticed", 0: "SURVIVED"}.get(status, f"NO TEST RAN ({status})")
            print(f"{verdict:10} {safeguard.module}: {safeguard.name}", flush=True)
    print(f"The tests notice {n_noticed} of {len(chosen)} removals. This counts only if they pass otherwise: make test")
    return n_noticed < len(chosen)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
