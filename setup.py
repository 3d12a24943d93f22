"""Compiles every .pyx file of the two packages. REGIP_SANITIZE=1 adds bounds checks and AddressSanitizer."""

import multiprocessing
import os
import sys
from pathlib import Path

import numpy
from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

SANITIZE = os.environ.get("REGIP_SANITIZE") == "1"
# Apart, so that a later plain build cannot pick up a sanitized module.
BUILD = "build/asan" if SANITIZE else "build"
JOBS = os.cpu_count() or 1

# No -ffast-math, since NaN must survive, and no -march=native, since wheels travel.
FLAGS = [] if sys.platform == "win32" else ["-O3", "-g0", "-fno-math-errno"]
if SANITIZE:
    FLAGS = ["-O0", "-g1", "-fsanitize=address"]

DIRECTIVES = {
    "language_level": 3,
    "boundscheck": SANITIZE,
    "wraparound": False,
    "initializedcheck": SANITIZE,
    "cdivision": True,
    # Kernels need no introspection, and it costs a sixth of the C compiler's time.
    "binding": False,
}


class BuildKernels(build_ext):
    """Runs Cython only when compiling, and not each time that pip asks for metadata or an sdist."""

    def build_extensions(self):
        # A worker that is not forked would run this script again.
        workers = JOBS if multiprocessing.get_start_method() == "fork" else 0
        translated = cythonize(
            self.extensions, compiler_directives=DIRECTIVES, build_dir=f"{BUILD}/c", nthreads=workers
        )
        by_name = {extension.name: extension for extension in translated}
        for extension in self.extensions:
            vars(extension).update(vars(by_name[extension.name]))
        # Set here, since an editable install drops the command's options. The longest jobs start first.
        self.parallel = self.parallel or JOBS
        self.extensions.sort(key=lambda extension: -os.path.getsize(extension.sources[0]))
        super().build_extensions()


setup(
    ext_modules=[
        Extension(
            ".".join(path.with_suffix("").parts),
            [path.as_posix()],
            include_dirs=[numpy.get_include()],
            define_macros=[("NPY_NO_DEPRECATED_API", "NPY_2_0_API_VERSION")],
            extra_compile_args=FLAGS,
            extra_link_args=["-fsanitize=address"] if SANITIZE else [],
        )
        for package in ("linalg", "regip_core")
        for path in sorted(Path(package).rglob("*.pyx"))
    ],
    cmdclass={"build_ext": BuildKernels},
    options={"build": {"build_base": BUILD}},
)
