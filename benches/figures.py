#!/usr/bin/env python3
"""Measures oumodel beside the SciPy baseline, and prints each figure with its bound.

Needs cargo, numpy and scipy; the group `tmb` also needs R with TMB. All groups together take about half an hour,
besides compiling.
"""

from __future__ import annotations

import argparse
import json
import math
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parent.parent
PUBLISHED = "gamma=1510,alpha=0.53,eta=0.5,beta=3.45,sigma2=24000"
SIMULATED = "gamma=300,alpha=10,eta=1,beta=4,sigma2=1000"

FACTORS = """
    param spread ~ half_normal(sd = 0.5)
    param factor ~ log_normal(meanlog = 0, sdlog = spread) per plants
    species so2 {{
        diffusion(gamma)
        advection(alpha * wind)
        source(beta * factor * plants / 12)
    }}"""

RELATIVES = {
    "a hole in the map": 'data sulfate = field("holed.csv")',
    "a mask": """
        data land = shapes("{data}/states.geojson")
        domain grid(lon = -100 .. -81.44, lat = 30.5 .. 41.7, nx = 116, ny = 70, units = "cells", mask = land)""",
    "an offset": """
        param background ~ normal(mean = 0, sd = 1)
        observe sulfate ~ averaged(so4, window = 1, offset = background)""",
    "other rates for SO2": """
        param gamma2 ~ half_normal(sd = 10000)
        param alpha2 ~ half_normal(sd = 1000)
        species so2 {{
            diffusion(gamma2)
            advection(alpha2 * wind)
            source(beta * plants / 12)
        }}""",
    "a third species": """
        param eta2 ~ exponential(rate = 0.01)
        species between {{
            diffusion(gamma)
            advection(alpha * wind)
        }}
        remove so2 -> so4
        couple so2 -> between (rate = eta)
        couple between -> so4 (rate = eta2)""",
}

EXACT_LAWS = {
    "stationary": "stationary(so4{error})",
    "snapshot": "snapshot(so4, time = 1{error})",
    "exact average": "averaged(so4, window = 1, exact = true{error})",
}


@dataclass
class Fit:
    seconds: float
    processor_seconds: float
    megabytes: float
    summary: dict[str, Any]

    def worst(self, key: str, pick: Callable[[list[float]], float]) -> float:
        return pick([parameter[key] for parameter in self.summary["parameters"].values()])


@dataclass
class Bench:
    shared: Path
    scratch: Path
    program: Path
    missed: int = 0

    @property
    def data(self) -> Path:
        return self.shared / "sulfate-2011"

    def baseline(self, refine: int = 1) -> Any:
        return json.loads(subprocess.check_output([sys.executable, self.shared / "bench/baseline.py", str(refine)]))

    def unit(self, refine: int = 1) -> float:
        """The seconds that one evaluation of the baseline takes now."""
        result = self.baseline(refine)
        print(f"one unit at {result['cells']:,} cells: {result['seconds_per_evaluation']:.4f} s")
        return float(result["seconds_per_evaluation"])

    def show(self, name: str, value: float, most: float | None = None, least: float | None = None) -> None:
        holds = (most is None or value <= most) and (least is None or value >= least)
        bound = f"at most {most:,g}" if most is not None else f"at least {least:,g}" if least is not None else ""
        self.missed += not holds
        print(f"  {name:<52}{value:>12,.5g}   {bound}{'' if holds else '   MISSED'}", flush=True)

    def execute(self, *arguments: str | Path) -> tuple[float, float, float, str]:
        """Runs the program, and gives its seconds, its processor seconds, its peak megabytes and its output."""
        with tempfile.TemporaryFile("w+") as output, tempfile.TemporaryFile("w+") as errors:
            start = time.perf_counter()
            child = subprocess.Popen([self.program, *arguments], stdout=output, stderr=errors, cwd=self.scratch)
            _, status, usage = os.wait4(child.pid, 0)
            seconds = time.perf_counter() - start
            output.seek(0)
            errors.seek(0)
            if status != 0:
                sys.exit(f"oumodel {' '.join(map(str, arguments))} failed:\n{errors.read()}")
            kilobytes = usage.ru_maxrss / (1024 if sys.platform == "darwin" else 1)
            return seconds, usage.ru_utime + usage.ru_stime, kilobytes * 1024 / 1e6, output.read()

    def fit(self, model: Path, *flags: str, seeds: int = 3) -> Fit:
        """The run of median length among several seeds."""
        fits = []
        for seed in range(1, seeds + 1):
            common = ["--json", "--force", "--out", "run", "--seed", str(seed)]
            seconds, processor_seconds, megabytes, output = self.execute("run", model, *common, *flags)
            fits.append(Fit(seconds, processor_seconds, megabytes, json.loads(output)))
        return sorted(fits, key=lambda fit: fit.seconds)[seeds // 2]

    def units(self, model: Path, *flags: str) -> float:
        """The median over nine seeds, each against a unit of its own, since the speed of a shared machine drifts."""
        ratios = []
        for seed in range(1, 10):
            unit = self.baseline()["seconds_per_evaluation"]
            common = ["--no-report", "--force", "--out", "run", "--seed", str(seed)]
            ratios.append(self.execute("run", model, *common, *flags)[0] / unit)
        return float(statistics.median(ratios))

    def show_fit(self, name: str, model: Path, unit: float, most: float | None, ess: float, seeds: int = 3) -> Fit:
        fit = self.fit(model, "--no-report", seeds=seeds)
        self.show(f"{name}: units", fit.seconds / unit, most=most)
        self.show_quality(fit, ess)
        return fit

    def show_quality(self, fit: Fit, ess: float) -> None:
        self.show("    least bulk ESS", fit.worst("ess_bulk", min), least=ess)
        self.show("    largest R-hat", fit.worst("r_hat", max), most=1.01)
        if fast := fit.summary.get("fast_likelihood"):
            self.show("    largest error of the fast likelihood", fast["largest_error"], most=0.01)

    def variant(self, name: str, declarations: str, base: str = "sulfate") -> Path:
        path = self.scratch / f"{name.replace(' ', '-')}.ou"
        path.write_text(f'extends "{self.data}/{base}.ou"\n{declarations.format(data=self.data)}\n')
        return path


def likelihood(bench: Bench) -> None:
    command = ["cargo", "bench", "--quiet", "--bench", "likelihood"]
    subprocess.check_call([*command, "--no-run"], cwd=ROOT)
    unit = bench.unit()
    printed = subprocess.check_output([*command, "--", str(bench.data / "sulfate.ou"), PUBLISHED], cwd=ROOT)
    value, with_gradient = map(float, printed.split())
    bench.show("one exact likelihood on one thread: units", value / unit, most=0.2)
    bench.show("    with its gradient: likelihoods", with_gradient / value, most=3)


def sulfate(bench: Bench) -> None:
    unit, model = bench.unit(), bench.data / "sulfate.ou"
    plain = bench.fit(model, "--no-report", seeds=9)
    bench.show("sulfate.ou: units", bench.units(model), most=10)
    bench.show_quality(plain, 4000)
    bench.show("    peak MB", plain.megabytes, most=300)
    bench.show("its maximum with errors: units", bench.units(model, "--method", "map"), most=8)
    free = bench.variant("delta free", "param delta ~ log_normal(meanlog = 4, sdlog = 3)")
    bench.show_fit("with delta free", free, unit, 200, 1000)
    exact = bench.fit(model, "--no-report", "--exact", seeds=1)
    bench.show("with --exact: units", exact.seconds / unit, most=1000)
    bench.show("    least bulk ESS", exact.worst("ess_bulk", min), least=1000)
    bench.show("the report adds: units", (bench.fit(model).seconds - plain.seconds) / unit, most=150)
    bench.show("    MB", (bench.scratch / "run/report.html").stat().st_size / 1e6, most=5)
    ranking = ["scenario", "run", "--each", "plants", "--scale", "0.2", "--weights", "people"]
    bench.show("ranking all plants: units", statistics.median(bench.execute(*ranking)[0] for _ in range(3)) / unit, 200)


def accuracy(bench: Bench) -> None:
    expected = json.loads((bench.data / "expected.json").read_text())
    for name in ("sulfate", "stationary"):
        reference, means, sds, dics = expected[name]["posterior"], [], [], []
        for seed in range(1, 26):
            flags = ["--json", "--force", "--no-report", "--strict", "--out", "run", "--seed", str(seed)]
            summary = json.loads(bench.execute("run", bench.data / f"{name}.ou", *flags)[3])
            for parameter, right in reference["parameters"].items():
                means.append(abs(summary["parameters"][parameter]["mean"] - right["mean"]) / right["sd"])
                sds.append(abs(summary["parameters"][parameter]["sd"] / right["sd"] - 1))
            dics.append(abs(summary["dic"] - reference["dic"]))
        bench.show(f"{name}.ou over 25 seeds: worst mean, in sd", max(means), most=0.2)
        bench.show("    worst sd, as a share", max(sds), most=0.15)
        bench.show("    worst DIC", max(dics), most=3 if name == "stationary" else 1.5)


def tmb(bench: Bench) -> None:
    script = bench.shared / "bench/tmb/sulfate.R"
    build = Path(os.environ.get("CARGO_TARGET_DIR", ROOT / "target")) / "tmb"
    seconds = json.loads(subprocess.check_output(["Rscript", script, bench.data, build]))["cpu_seconds"]
    ours = bench.fit(bench.data / "sulfate.ou", "--no-report", "--method", "map", seeds=9).processor_seconds
    bench.show("TMB's fit and errors: processor seconds", seconds["fit"] + seconds["errors"])
    bench.show("our whole process, as a share of that", ours / (seconds["fit"] + seconds["errors"]), most=1 / 3)


def many(bench: Bench) -> None:
    unit, faults = bench.unit(), bench.shared / "faults"
    for name in ("fifty-source-factors-slow", "many-covariates-slow-no-checkpoint", "raw-utm-trend-no-convergence"):
        bench.show_fit(name, faults / name / "model.ou", unit, 300, 400)
    for name in ("warning-flood", "map-misses-source"):
        bench.show_fit(name, faults / name / "model.ou", unit, None, 400)
    stations = faults / "low-rank-slow"
    few, more = (
        bench.fit(stations / "m.ou", "--no-report", "--method", "map", "--data", f"monitors={stations / name}")
        for name in ("z261.csv", "z399.csv")
    )
    bench.show("the maximum from 261 stations: units", few.seconds / unit)
    bench.show("    as a share of that from 399", few.seconds / more.seconds, most=1.5)
    bench.show_fit("261 real monitors", stations / "monitors.ou", unit, None, 400, seeds=1)


def hierarchy(bench: Bench) -> None:
    unit = bench.unit()
    bench.show_fit("eight years with a latent field", bench.shared / "real/years.ou", unit, 4000, 400, seeds=1)
    bench.show_fit("a factor for each of 193 plants", bench.variant("factors", FACTORS), unit, 5000, 400, seeds=1)


def relatives(bench: Bench) -> None:
    header, *rows = (bench.data / "sulfate.csv").read_text().splitlines()
    places = [[float(number) for number in row.split(",")[:2]] for row in rows]
    kept = [row for row, (lon, lat) in zip(rows, places, strict=True) if not (-92 < lon < -88 and 35 < lat < 38)]
    (bench.scratch / "holed.csv").write_text("\n".join([header, *kept]))
    unit = bench.unit()
    for name, declarations in RELATIVES.items():
        bench.show_fit(name, bench.variant(name, declarations), unit, 200, 1000)
    bench.show_fit("stations.ou", bench.data / "stations.ou", unit, 1000, 1000)
    bench.show_fit("exact-window.ou", bench.data / "exact-window.ou", unit, 5000, 1000)

    waves = [f"b{k} * cos({1 + k % 4} * lon / 6) * cos({1 + k // 4} * lat / 4)" for k in range(15)]
    priors = "\n".join(f"param b{k} ~ normal(mean = 0, sd = 1)" for k in range(15))
    covariates = f"{priors}\nobserve sulfate ~ averaged(so4, window = 1, offset = {' + '.join(waves)})"
    bench.show_fit("20 parameters", bench.variant("covariates", covariates), unit, None, 1000)


def windy(bench: Bench) -> None:
    for base, error, most in (("stations", ", error_sd = tau", 3000), ("sulfate", "", 10_000)):
        for law, call in EXACT_LAWS.items():
            model = bench.variant(law, f"observe sulfate ~ {call.format(error=error)}", base)
            fit = bench.show_fit(f"{base}.ou, {law}", model, bench.unit(), most, 400, seeds=1)
            bench.show("    peak GiB", fit.megabytes * 1e6 / 2**30, most=2)


def growth(bench: Bench) -> None:
    """One evaluation in a wind, on the sulfate grid and on one with ten times its cells."""
    for base, error, point in (("stations", ", error_sd = tau", f"{SIMULATED},tau=0.1"), ("sulfate", "", SIMULATED)):
        costs = []
        for nx, ny in ((116, 70), (367, 222)):
            grid = f'domain grid(lon = -100 .. -81.44, lat = 30.5 .. 41.7, nx = {nx}, ny = {ny}, units = "cells")'
            data = 'data sulfate = field("grown.csv", value = "so4")' if base == "sulfate" else ""
            model = bench.variant("grown", f"{grid}\n{data}\nobserve sulfate ~ stationary(so4{error})", base)
            if data:
                (bench.scratch / "grown.csv").unlink(missing_ok=True)
                bench.execute("simulate", model, "--at", point, "--seed", "1", "--out", "grown.csv")
            costs.append(bench.execute("eval", model, "--at", point))
        bench.show(f"{base}.ou, ten times the cells: times the time", costs[1][0] / costs[0][0], most=30)
        bench.show("    times the processor time", costs[1][1] / costs[0][1], most=30)
        bench.show("    times the memory", costs[1][2] / costs[0][2], most=15)


def large(bench: Bench) -> None:
    fits = []
    for refine in (4, 11):
        size = f"nx = {116 * refine}, ny = {70 * refine}"
        declarations = f"""
            domain grid(lon = -100 .. -81.44, lat = 30.5 .. 41.7, {size}, units = "cells")
            data sulfate = field("fine.csv", value = "so4")"""
        model = bench.variant(f"refine {refine}", declarations)
        (bench.scratch / "fine.csv").unlink(missing_ok=True)
        bench.execute("simulate", model, "--at", SIMULATED, "--seed", "1", "--out", "fine.csv")
        fits.append(bench.show_fit(f"{8120 * refine**2:,} cells", model, bench.unit(refine), 40, 1000, seeds=1))
        bench.show("    seconds", fits[-1].seconds)
        bench.show("    peak GiB", fits[-1].megabytes * 1e6 / 2**30, most=3.5)
    # The sizes differ by 7.56, so the growth is carried on to ten along the same power law.
    power = 1 / math.log10(121 / 16)
    bench.show("ten times the cells: times the time", (fits[1].seconds / fits[0].seconds) ** power, most=35)
    bench.show("ten times the cells: times the memory", (fits[1].megabytes / fits[0].megabytes) ** power, most=15)


def main() -> None:
    every = (likelihood, sulfate, accuracy, tmb, many, hierarchy, relatives, windy, growth, large)
    groups = {group.__name__: group for group in every}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("groups", nargs="*", metavar="GROUP", help=f"any of {', '.join(groups)}; default: all")
    parser.add_argument("--shared", type=Path, default=ROOT.parent / "shared", help="the real data and the baseline")
    arguments = parser.parse_args()
    if unknown := set(arguments.groups) - set(groups):
        parser.error(f"no such group: {', '.join(unknown)}")
    if not (arguments.shared / "bench/baseline.py").exists():
        parser.error(f"{arguments.shared} does not hold bench/baseline.py; name its folder with --shared")

    subprocess.check_call(["cargo", "build", "--release", "--quiet"], cwd=ROOT)
    program = Path(os.environ.get("CARGO_TARGET_DIR", ROOT / "target")).resolve() / "release/oumodel"
    with tempfile.TemporaryDirectory() as scratch:
        bench = Bench(arguments.shared.resolve(), Path(scratch), program)
        for name in arguments.groups or groups:
            groups[name](bench)
    sys.exit(f"{bench.missed} figures missed their bounds" if bench.missed else 0)


if __name__ == "__main__":
    main()
