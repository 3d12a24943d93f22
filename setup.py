"""Compiles the kernels, which are the .pyx files, and each .py file that has its types in a .pxd file beside it.
One more module is plain C: the shared library that gives Ipopt's C interface.

REGIP_SANITIZE=1 adds bounds checks and AddressSanitizer to the kernels, and leaves the .py files as they are.
"""

import compileall
import hashlib
import multiprocessing
import os
import shutil
import sys
import sysconfig
from pathlib import Path

import Cython
import numpy
from Cython.Build import cythonize
from Cython.Build.Dependencies import create_dependency_tree
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

PACKAGES = "linalg", "regip_core"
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
# A .py file must mean the same compiled as interpreted, so it keeps Python's checks. Only its .pxd file gives it types.
PYTHON_DIRECTIVES = {
    "language_level": 3,
    "annotation_typing": False,
    "nonecheck": True,
    "cpow": True,
    "binding": False,
    "auto_pickle": False,
}
# Its time goes into calls, which more optimization would not shorten. A fused multiply-add would change its results.
PYTHON_FLAGS = [] if sys.platform == "win32" else ["-O1", "-g0", "-ffp-contract=off"]

# All that a compiled module depends on, beside its sources.
SETTINGS = [
    Cython.__version__,
    numpy.__version__,
    sysconfig.get_platform(),
    FLAGS,
    DIRECTIVES,
    PYTHON_FLAGS,
    PYTHON_DIRECTIVES,
    *map(os.environ.get, ("CC", "CFLAGS", "CPPFLAGS", "LDFLAGS", "ARCHFLAGS")),
]

C_INTERFACE = Extension(
    "regip_core.interfaces.c._library",
    ["regip_core/interfaces/c/_library.c"],
    depends=["regip_core/interfaces/c/include/IpStdCInterface.h"],
    libraries=["dl", "pthread"] if sys.platform == "linux" else [],
)


def fingerprint(extension):
    """From contents alone, since pip gives the headers of NumPy and Cython new paths and dates at each install."""
    source = extension.sources[0]
    paths = [source, *extension.depends] if source.endswith(".c") else create_dependency_tree().all_dependencies(source)
    contents = sorted(Path(path).read_bytes() for path in paths)
    return hashlib.sha256(repr([SETTINGS, extension.define_macros, contents]).encode()).hexdigest()[:20]


class BuildKernels(build_ext):
    """Keeps each compiled module under its fingerprint, and compiles only those that it does not have.

    pip builds in a new temporary folder every time, so adding an extra would otherwise compile everything again.
    """

    def build_extensions(self):
        kept = {each.name: self.kept_path(each) for each in self.extensions}
        missing = [each for each in self.extensions if self.force or not kept[each.name].exists()]
        if missing:
            self.compile(missing)
        for extension in missing:
            path = kept[extension.name]
            shutil.rmtree(path.parent, ignore_errors=True)
            path.parent.mkdir(parents=True)
            # Renamed once it is whole, so that an interrupted build leaves nothing that looks finished.
            os.replace(shutil.copy(self.get_ext_fullpath(extension.name), path.with_suffix(".part")), path)
        for name, path in kept.items():
            target = Path(self.get_ext_fullpath(name))
            target.parent.mkdir(parents=True, exist_ok=True)
            shutil.copy2(path, target)

    def run(self):
        in_source_tree = self.inplace or self.editable_mode
        if in_source_tree:  # the library cannot tell from its own place which Python to start for a C program
            C_INTERFACE.define_macros = [("BUILT_BY", ",".join(map(str, os.fsencode(sys.executable) + b"\0")))]
        super().run()
        if in_source_tree:  # as pip does in any other install; Python may not be allowed to
            for package in PACKAGES:
                compileall.compile_dir(package, quiet=1)

    def kept_path(self, extension):
        return Path(BUILD, "kept", self.get_ext_filename(extension.name), fingerprint(extension))

    def compile(self, extensions):
        # A worker that is not forked would run this script again.
        workers = JOBS if multiprocessing.get_start_method() == "fork" else 0
        translated = []
        for suffix, directives in (".pyx", DIRECTIVES), (".py", PYTHON_DIRECTIVES):
            if group := [extension for extension in extensions if extension.sources[0].endswith(suffix)]:
                translated += cythonize(
                    group, compiler_directives=directives, build_dir=f"{BUILD}/c", nthreads=workers, force=True
                )
        everything, forced = self.extensions, self.force
        # Set here, since an editable install drops the command's options. The longest jobs start first.
        self.parallel, self.force = self.parallel or JOBS, True
        by_name = {extension.name: extension for extension in translated}
        for extension in extensions:
            vars(extension).update(vars(by_name.get(extension.name, extension)))
        self.extensions = sorted(extensions, key=lambda extension: -os.path.getsize(extension.sources[0]))
        super().build_extensions()
        self.extensions, self.force = everything, forced


def sources(package):
    typed = [] if SANITIZE else [path.with_suffix(".py") for path in Path(package).rglob("*.pxd")]
    return sorted([*Path(package).rglob("*.pyx"), *filter(Path.exists, typed)])


setup(
    ext_modules=[
        Extension(
            ".".join(path.with_suffix("").parts),
            [path.as_posix()],
            include_dirs=[numpy.get_include()],
            define_macros=[("NPY_NO_DEPRECATED_API", "NPY_2_0_API_VERSION")],
            extra_compile_args=FLAGS if path.suffix == ".pyx" else PYTHON_FLAGS,
            extra_link_args=["-fsanitize=address"] if SANITIZE else [],
        )
        for package in PACKAGES
        for path in sources(package)
    ]
    + [C_INTERFACE],
    cmdclass={"build_ext": BuildKernels},
    options={"build": {"build_base": BUILD}},
)
