"""Gathers summaries that are named VARIANT/YEAR.json in one table: gather.py TABLE SUMMARY..."""

import csv
import json
import sys
from pathlib import Path
from typing import Any

OF_FIT = ("observations", "dic", "p_d", "converged")
OF_PARAMETER = ("mean", "sd", "q2.5", "q97.5", "estimate", "se")


def row(path: Path) -> dict[str, Any]:
    summary = json.loads(path.read_text(encoding="utf-8"))
    cells = {"variant": path.parent.name, "year": path.stem} | {key: summary.get(key) for key in OF_FIT}
    cells["warnings"] = len(summary["warnings"])
    for name, parameter in summary["parameters"].items():
        cells |= {f"{name}_{key}": parameter[key] for key in OF_PARAMETER if key in parameter}
    return cells


def main() -> None:
    table, *summaries = map(Path, sys.argv[1:])
    rows = [row(path) for path in summaries]
    with table.open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, list({key: None for cells in rows for key in cells}), restval="NA")
        writer.writeheader()
        writer.writerows(rows)


if __name__ == "__main__":
    main()
