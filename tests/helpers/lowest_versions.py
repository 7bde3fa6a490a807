"""Print each dependency pinned to its lower bound, for `make lowest`."""

import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text("utf-8"))
for requirement in project["project"]["dependencies"]:
    name, bound = requirement.split(">=")
    print(f"{name}=={bound}")
