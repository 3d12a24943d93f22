"""Prints the lowest version that pyproject.toml allows of each package that users need, as arguments for pip."""

import tomllib
from pathlib import Path

EXTRAS = "casadi", "jax", "pyomo", "plot", "dask"

project = tomllib.loads((Path(__file__).parent.parent / "pyproject.toml").read_text("utf-8"))["project"]
for requirement in project["dependencies"] + [
    each for name in EXTRAS for each in project["optional-dependencies"][name]
]:
    if ">=" not in requirement:
        raise SystemExit(f"pyproject.toml gives no lowest version for {requirement}")
    print(requirement.replace(">=", "=="))
