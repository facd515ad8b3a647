"""Print a pip constraints file that pins every dependency to its lower bound in pyproject.toml."""

import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text("utf-8"))["project"]
extras = [each for name, extra in project["optional-dependencies"].items() if name != "dev" for each in extra]
for requirement in project["dependencies"] + extras:
    name, lowest = requirement.split(">=")  # a requirement with no lower bound is a mistake
    print(f"{name.partition('[')[0]}=={lowest}")
