"""A simulated cohort with delayed entry and three causes, and what R's survfit makes of it.

`python tests/oracles/r/cohort.py` runs R (package survival) and rewrites cohort.json.
"""

import json
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

HERE = Path(__file__).parent
AGES = [62, 66, 70, 74, 78, 82, 86]


def cohort(n=400):
    """Ages in half years, so that events, entries and losses tie. No random generator is used."""
    u = (np.outer(np.sqrt([2, 3, 5, 7, 11]), np.arange(1, n + 1) ** 2) % 1).round(9)
    entry = np.maximum(np.round(2 * (55 + 20 * u[0])) / 2, 58)
    event, loss = (entry + np.ceil(2 * years) / 2 for years in (-12 * np.log(u[1]), 25 * u[2]))
    table = pd.DataFrame({"entry": entry, "exit": np.minimum(event, loss)})
    table["cause"] = np.where(event <= loss, 1 + (3 * u[3] ** 2).astype(int), 0)
    table["weight"] = 1 + 9 * u[4]
    return table


def figures():
    return json.loads((HERE / "cohort.json").read_text())


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        cohort().to_csv(Path(folder, "cohort.csv"), index=False)
        command = ["Rscript", str(HERE.resolve() / "cohort.R"), *map(str, AGES)]
        printed = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=True)
    lines = [line.split("\t") for line in printed.stdout.splitlines()]
    rows = [f"  {json.dumps(name)}: {list(map(float, values))}" for name, *values in lines]
    (HERE / "cohort.json").write_text("{\n" + ",\n".join(rows) + "\n}\n")
