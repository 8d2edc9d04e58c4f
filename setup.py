"""Lists the packages and compiles every module under ext/; the metadata is in pyproject.toml."""

import os
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, find_namespace_packages, setup
from setuptools.command.build_ext import build_ext

# CAPRELAY_CHECKED=1 builds with bounds checks and AddressSanitizer.
CHECKED = os.environ.get("CAPRELAY_CHECKED") == "1"
SANITIZE = ["-fsanitize=address", "-fno-omit-frame-pointer", "-g"] if CHECKED else []
# No fused multiply-add, so that ARM and x86 round alike and give the same events.
# The last two spare short loops their overhead: no signed index overflows, and a fixed count is unrolled.
FLAGS = ["-O2", "-g0", "-ffp-contract=off", "-fcx-limited-range", "-fno-math-errno", "-fno-wrapv", "-fpeel-loops",
         *SANITIZE]
HEADER_FOLDERS = sorted({str(path.parent) for path in Path("ext").rglob("*.h")})
GENERATED = "build/checked" if CHECKED else "build/cython"
# Cython's support code for memoryviews is compiled once, here, and not into every module that takes an array.
SHARED = "caprelay.core._cython"


class BuildChanged(build_ext):
    """Keeps objects in build/, even under pip, so that only what has changed is compiled again."""

    def finalize_options(self) -> None:
        super().finalize_options()
        self.parallel = os.cpu_count()

    def run(self) -> None:
        if self.inplace or self.editable_mode:
            self.build_lib, self.build_temp = f"{GENERATED}/modules", f"{GENERATED}/objects"
            remove_orphans({module.name for module in self.extensions})
        super().run()


def remove_orphans(names: set[str]) -> None:
    """A module whose source has moved or gone would still be imported from the checkout."""
    for path in Path("firmware_py").rglob("*.so"):
        if ".".join(path.relative_to("firmware_py").parent.parts) + f".{path.name.partition('.')[0]}" not in names:
            path.unlink()


def remove_stale_c() -> None:
    """Cython looks only at the age of its own sources, and would miss a change of the directives here."""
    edited_ns = Path(__file__).stat().st_mtime_ns
    for path in Path(GENERATED).rglob("*.c"):
        if path.stat().st_mtime_ns < edited_ns:
            path.unlink()


def extension(name: str, source: str, *flags: str) -> Extension:
    return Extension(name, [source], include_dirs=HEADER_FOLDERS, depends=["setup.py"],
                     extra_compile_args=[*FLAGS, *flags], extra_link_args=SANITIZE)


def compiled_modules() -> list[Extension]:
    Path(GENERATED).mkdir(parents=True, exist_ok=True)
    remove_stale_c()
    modules = [extension(".".join(path.relative_to("ext").with_suffix("").parts), str(path))
               for path in sorted(Path("ext").rglob("*.pyx"))]
    return cythonize(
        [extension(SHARED, f"{GENERATED}/_cython.c", "-O1"), *modules],  # it is large, and runs once for a block
        include_path=["ext"],
        build_dir=GENERATED,
        nthreads=os.cpu_count(),
        shared_utility_qualified_name=SHARED,
        compiler_directives={
            "language_level": 3,
            "boundscheck": CHECKED,
            "initializedcheck": CHECKED,
            "wraparound": False,
            "cdivision": True,
            "auto_pickle": False,
            "binding": False,
        },
    )


if __name__ == "__main__":
    setup(
        # Folders of data count as packages too.
        packages=[*find_namespace_packages("firmware_py", include=["caprelay*"], exclude=["*__pycache__"]),
                  "caprelay.hw",
                  *(f"caprelay.hw.{name}" for name in find_namespace_packages("hw", exclude=["*__pycache__"]))],
        package_dir={"": "firmware_py", "caprelay.hw": "hw"},
        include_package_data=True,
        cmdclass={"build_ext": BuildChanged},
        ext_modules=compiled_modules(),
    )
