"""Lists the packages and compiles every module under ext/; the metadata is in pyproject.toml."""

import os
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, find_namespace_packages, setup

# CAPRELAY_CHECKED=1 builds with bounds checks and AddressSanitizer.
CHECKED = os.environ.get("CAPRELAY_CHECKED") == "1"
SANITIZE = ["-fsanitize=address", "-fno-omit-frame-pointer", "-g"] if CHECKED else []
# No fused multiply-add, so that ARM and x86 round alike and give the same events.
FLAGS = ["-O2", "-g0", "-ffp-contract=off", "-fcx-limited-range", "-fno-math-errno", *SANITIZE]
HEADERS = [str(path) for path in sorted(Path("ext").rglob("*.h"))]

extensions = [
    Extension(
        ".".join(path.relative_to("ext").with_suffix("").parts),
        [str(path)],
        include_dirs=["ext", "ext/caprelay/core"],
        depends=HEADERS,
        extra_compile_args=FLAGS,
        extra_link_args=SANITIZE,
    )
    for path in sorted(Path("ext").rglob("*.pyx"))
]

setup(
    # Folders of data count as packages too.
    packages=[*find_namespace_packages("firmware_py", include=["caprelay*"], exclude=["*__pycache__"]), "caprelay.hw",
              *(f"caprelay.hw.{name}" for name in find_namespace_packages("hw", exclude=["*__pycache__"]))],
    package_dir={"": "firmware_py", "caprelay.hw": "hw"},
    include_package_data=True,
    options={"build_ext": {"parallel": os.cpu_count()}},
    ext_modules=cythonize(
        extensions,
        include_path=["ext"],
        build_dir="build/checked" if CHECKED else "build/cython",
        compiler_directives={
            "language_level": 3,
            "boundscheck": CHECKED,
            "initializedcheck": CHECKED,
            "wraparound": False,
            "cdivision": True,
            "auto_pickle": False,
            "binding": False,
        },
    ),
)
