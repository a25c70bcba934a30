"""The files that a student or a lecturer is handed."""

from __future__ import annotations

import json
import tomllib
from importlib.resources import files
from typing import Any


def handouts(*, solved: bool = False) -> dict[str, bytes]:
    """Return the notebooks and their data by file name. Solved notebooks have names of their own."""
    found = {}
    for file in sorted(files("scenarios.labs").iterdir(), key=lambda file: file.name):
        if solved and file.name.endswith(".ipynb"):
            text = json.dumps(_solve(json.loads(file.read_bytes())), indent=1, ensure_ascii=False)
            found[file.name.replace(".ipynb", "-solved.ipynb")] = f"{text}\n".encode()
        elif file.name.endswith((".ipynb", ".csv")):
            found[file.name] = file.read_bytes()
    return found


def _solve(notebook: dict[str, Any]) -> dict[str, Any]:
    """Fill in each cell with an id such as "exercise-2-3", whose last line is the check."""
    solutions = tomllib.loads(files("scenarios.labs").joinpath("solutions.toml").read_text(encoding="utf-8"))
    cells = []
    for cell in notebook["cells"]:
        if not cell["id"].startswith("exercise-"):
            cells.append(cell)
            continue
        number = cell["id"].removeprefix("exercise-")
        solution = solutions[number.replace("-", ".")]
        why = f"**Solution.** {solution['why']}"
        cells += [
            cell | {"source": f"{solution['code'].strip()}\n\n{cell['source'][-1]}"},
            {"cell_type": "markdown", "id": f"solution-{number}", "metadata": {}, "source": why},
        ]
    return notebook | {"cells": cells}
