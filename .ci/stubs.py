"""Checks with mypy's stubtest that every kernel has a stub, and that all which a stub declares is there as declared.

A stub may leave out what only other kernels use.
"""

import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parent.parent
IGNORED = "--ignore-missing-stub", "--ignore-disjoint-bases", "--allowlist=.ci/stubs-allowlist.txt"

files = [path for package in ("linalg", "regip_core") for path in (ROOT / package).rglob("*.py[xi]")]
modules = sorted({".".join(path.relative_to(ROOT).with_suffix("").parts) for path in files})
if missing := [str(path) for path in files if not path.with_suffix(".pyi").exists()]:
    sys.exit(f"These kernels have no stub: {', '.join(missing)}")
command = [sys.executable, "-m", "mypy.stubtest", "--concise", "--mypy-config-file", "pyproject.toml", *IGNORED]
sys.exit(subprocess.run(command + modules, cwd=ROOT).returncode)
