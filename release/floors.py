"""Prints pip constraints that hold every run-time dependency at its floor in pyproject.toml."""

import sys
import tomllib
from pathlib import Path

RUN_TIME_EXTRAS = ("charts", "compare")

project = tomllib.loads(Path("pyproject.toml").read_text(encoding="utf-8"))["project"]
extras = (project["optional-dependencies"][extra] for extra in RUN_TIME_EXTRAS)
for requirement in sorted(set(project["dependencies"]).union(*extras)):
    if ">=" not in requirement:
        sys.exit(f"pyproject.toml gives no floor for {requirement}")
    print(requirement.replace(">=", "=="))
