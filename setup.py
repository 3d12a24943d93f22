"""Compiles every .pyx file of the two packages. REGIP_SANITIZE=1 adds bounds checks and AddressSanitizer."""

import os
import sys
from pathlib import Path

import numpy
from Cython.Build import cythonize
from setuptools import Extension, setup

sanitize = os.environ.get("REGIP_SANITIZE") == "1"
# No -ffast-math, since NaN must survive, and no -march=native, since wheels travel.
flags = [] if sys.platform == "win32" else ["-O3", "-g0", "-fno-math-errno"]
if sanitize:
    flags = ["-O1", "-g1", "-fsanitize=address", "-fno-omit-frame-pointer"]

extensions = [
    Extension(
        ".".join(path.with_suffix("").parts),
        [path.as_posix()],
        include_dirs=[numpy.get_include()],
        define_macros=[("NPY_NO_DEPRECATED_API", "NPY_2_0_API_VERSION")],
        extra_compile_args=flags,
        extra_link_args=["-fsanitize=address"] if sanitize else [],
    )
    for package in ("linalg", "regip_core")
    for path in sorted(Path(package).rglob("*.pyx"))
]
directives = {
    "language_level": 3,
    "boundscheck": sanitize,
    "wraparound": False,
    "initializedcheck": False,
    "cdivision": True,
}
setup(
    ext_modules=cythonize(extensions, compiler_directives=directives, build_dir="build/asan" if sanitize else "build/c"),
    options={"build_ext": {"parallel": os.cpu_count()}},
)
