"""A simulated clustered sample, and the models of it whose figures R has computed.

`python tests/oracles/r/cases.py` runs R (packages survival and survey) and rewrites figures.json.
"""

import json
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

HERE = Path(__file__).parent


def sample(n=360):
    """The uniform numbers are multiples of square roots, so no NumPy release can change them."""
    u = (np.outer(np.sqrt([2, 3, 5, 7, 11, 13]), np.arange(1, n + 1) ** 2) % 1).round(9)
    row = np.arange(n)
    table = pd.DataFrame({"stratum": row % 6, "psu": row // 6 % 4, "weight": 50 + 900 * u[0] ** 2})
    table["year"] = 1970 + (40 * u[1]).round()
    table["region"] = np.array(["east", "north", "west"])[(3 * u[2]).astype(int)]
    shift = 0.04 * (table.region == "west") - 0.002 * (table.year - 1990)
    shift += 0.04 * np.sin(7 * table.stratum + 3 * table.psu)
    event, age = 12 * np.exp(shift) * (-np.log(u[3])) ** 0.1, 9 + 9 * u[4]
    pending, forgot, exact = event > age, u[5] < 0.3, u[5] > 0.7
    # Left-censored, right-censored and exact rows, then the same with whole years as windows.
    table["low"] = np.select([pending, forgot], [age, np.nan], event)
    table["high"] = np.select([pending, forgot], [np.nan, age], event)
    coarse = ~(pending | forgot | exact)
    table["lower"] = np.where(coarse, np.floor(event), table.low)
    table["upper"] = np.where(coarse, np.ceil(event), table.high)
    table["lonely"] = np.where(table.stratum == 0, 0, table.psu)
    table["domain"] = (table.region != "east") & ~((table.stratum < 2) & (table.psu > 0))
    return table


def figures():
    return json.loads((HERE / "figures.json").read_text())


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        sample().to_csv(Path(folder, "sample.csv"), index=False)
        command = ["Rscript", str((HERE / "fits.R").resolve())]
        printed = subprocess.run(command, cwd=folder, check=True, capture_output=True, text=True)
    lines = (line.split("\t") for line in printed.stdout.splitlines())
    found = {name: [float(value) for value in values] for name, *values in lines}
    rows = ",\n".join(f"  {json.dumps(name)}: {values}" for name, values in found.items())
    (HERE / "figures.json").write_text(f"{{\n{rows}\n}}\n")
