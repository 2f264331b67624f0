"""Print the oldest version of each dependency that pyproject.toml allows, as pip constraints."""

import re
import tomllib
from pathlib import Path

if __name__ == "__main__":
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
    extras = [needs for name, needs in project["optional-dependencies"].items() if name != "dev"]
    for requirement in [*project["dependencies"], *(need for needs in extras for need in needs)]:
        floor = re.match(r"([\w.-]+)>=([\d.]+)", requirement)
        if floor is None:
            raise SystemExit(f"{requirement} declares no oldest version")
        print(f"{floor[1]}=={floor[2]}")
