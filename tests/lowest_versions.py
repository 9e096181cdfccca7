"""Prints constraints that hold pip to each lowest version in pyproject.toml."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
for requirements in [project["dependencies"], *project["optional-dependencies"].values()]:
    for requirement in requirements:
        if lowest := re.match(r"([\w-]+)>=([\d.]+)", requirement):
            print(f"{lowest[1]}=={lowest[2]}")
