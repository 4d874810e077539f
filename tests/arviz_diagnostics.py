"""Prints ArviZ's diagnostics of a draws.csv as JSON."""

import json
import sys

import arviz
import numpy as np

with open(sys.argv[1]) as file:
    names = file.readline().strip().split(",")
    table = np.loadtxt(file, delimiter=",")
found = {}
for name, column in list(zip(names, table.T, strict=True))[2:]:
    draws = column.reshape(int(table[:, 0].max()), -1)
    found[name] = {
        "r_hat": float(arviz.rhat(draws)),
        "ess_bulk": float(arviz.ess(draws, method="bulk")),
        "ess_tail": float(arviz.ess(draws, method="tail", prob=(0.05, 0.95))),
        "mcse": float(np.squeeze(arviz.mcse(draws, method="mean"))),
    }
print(json.dumps(found))
