"""Measure how kronmix's cost grows: `python scaling.py [MEASURE...] [--scale 0.01]`.

Every figure comes from a new process. Memory is the most that a job adds to its process, once the
data are loaded; it is read from Linux's /proc.
"""

from __future__ import annotations

import argparse
import ctypes
import json
import re
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import kronmix as km
import peers
import workloads
from workloads import Workload

Job = Callable[[], object]
Figures = dict[str, float]
Line = tuple[str, bool]  # what was found, and whether it meets the target


def _long_series(scale: float) -> Workload:
    """Always 200 subjects, with more rows for each."""
    rows = max(4, round(1_000 * scale))
    return Workload(workloads.growth(np.random.default_rng(9), 200, rows, rows), "y ~ t + (t | id)")


def _ten_million(scale: float) -> Workload:
    data = workloads.growth(np.random.default_rng(10), round(1_000_000 * scale), 6, 14)
    return Workload(data, "y ~ t + (t | id)")


def _crossed(scale: float) -> Workload:
    """100,000 raters, each of whom scores ten of 5,000 items."""
    rng = np.random.default_rng(11)
    raters, items = round(100_000 * scale), max(10, round(5_000 * scale))
    rater, item = np.repeat(np.arange(raters), 10), rng.integers(items, size=10 * raters)
    y = rng.normal(size=raters)[rater] + rng.normal(size=items)[item] + rng.normal(size=item.size)
    data = pd.DataFrame({"y": y, "rater": rater, "item": item})
    return Workload(data, "y ~ 1 + (1 | rater) + (1 | item)")


SCALABLE = {"long_series": _long_series} | {
    name: workloads.FRAMES[name] for name in workloads.LARGE if name != "insteval"
}
MODELS = SCALABLE | {"ten_million": _ten_million, "crossed": _crossed}


def _workload(name: str, scale: float) -> Workload:
    return MODELS[name](scale) if name in MODELS else workloads.load(name)


def _fit(w: Workload) -> km.Fit:
    fit = km.lmm(w.formula, w.data, residual=w.structure)
    if not (fit.converged and np.isfinite(fit.bse).all()):
        raise RuntimeError(f"{w.formula} did not converge")
    return fit


def _megabytes(field: str) -> float:
    return int(re.findall(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())[0]) / 1024


def _cost(job: Job) -> Figures:
    """The peak memory of the first run, and the median time of the runs in about two seconds."""
    getattr(ctypes.CDLL(None), "malloc_trim", int)(0)  # or the job could reuse freed pages unseen
    Path("/proc/self/clear_refs").write_text("5")  # forgets the peak so far
    before, seconds, peak = _megabytes("VmRSS"), [], 0.0
    while sum(seconds) < 2 and len(seconds) < 200:
        start = time.perf_counter()
        job()
        seconds.append(time.perf_counter() - start)
        peak = peak or _megabytes("VmHWM")
    return {"seconds": statistics.median(seconds[1:] or seconds), "megabytes": peak - before}


def serve(job: str, name: str, scale: float) -> Figures:
    """Measure one job in this process. For a scan, `name` is the prefix of its files."""
    if job == "scan":
        return _cost(peers.kronmix_scan(Path(name)))
    w = _workload(name, scale)
    if job == "refit":
        return _cost(peers.kronmix(w))
    cost = _cost((lambda: str(_fit(w))) if job == "print" else (lambda: _fit(w)))
    return cost | {"rows": len(w.data), "columns": w.data.memory_usage().sum() / 2**20}


def _python(*arguments: str, threads: int = 1) -> Any:
    command, env = [sys.executable, *arguments], peers.environment(threads)
    return json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE, env=env).stdout)


def _measure(job: str, name: str, scale: float, threads: int = 1) -> Figures:
    if job != "scan":
        return _python(__file__, "--serve", job, name, f"--scale={scale}", threads=threads)
    with tempfile.TemporaryDirectory() as folder:
        prefix = workloads.write_gwas_seed(Path(folder), max(1_000, round(47_205 * scale)))
        return _python(__file__, "--serve", job, str(prefix), threads=threads)


def _shown(cost: Figures) -> str:
    return f"{cost['seconds']:.3g} s and {cost['megabytes']:,.0f} MB"


def growth(scale: float) -> Iterator[Line]:
    for job, name in [*(("fit", name) for name in SCALABLE), ("scan", "snps")]:
        small, large = (_measure(job, name, scale * times) for times in (1, 10))
        slower, larger = (large[key] / small[key] for key in ("seconds", "megabytes"))
        text = f"{slower:.1f}x the time and {larger:.1f}x the memory (at most 12x)"
        yield f"{name}: {text}, from {_shown(small)} to {_shown(large)}", max(slower, larger) <= 12


def memory(scale: float) -> Iterator[Line]:
    cost = _measure("fit", "ten_million", scale)
    ratio = 1 + cost["megabytes"] / cost["columns"]
    text = f"with its columns, {ratio:.2f}x their {cost['columns']:,.0f} MB (under 4x)"
    yield f"{cost['rows']:,} rows with slopes: {_shown(cost)}; {text}", ratio < 4


def crossed(scale: float) -> Iterator[Line]:
    cost = _measure("fit", "crossed", scale)
    yield f"{cost['rows']:,} rows of crossed factors: {_shown(cost)}", True


def report(scale: float) -> Iterator[Line]:
    for name in workloads.LARGE:
        alone, both = (_measure(job, name, scale)["seconds"] for job in ("fit", "print"))
        fits = both / alone - 1
        yield f"{name}: print(fit) costs {fits:.2f} fits (at most 3) of {alone:.3g} s", fits <= 3


def threads(scale: float) -> Iterator[Line]:
    # A small fit must be no slower, beyond the noise of the timing.
    cases = ("refit", "refit", 1.6), ("scan", "snps", 1.6), ("fit", "sleepstudy", 0.95)
    for job, name, least in cases:
        one, two = (_measure(job, name, scale, count)["seconds"] for count in (1, 2))
        yield f"{name}: two give {one / two:.2f}x (at least {least}x)", one / two >= least


_IMPORT = """
import json, sys, time
import formulaic, numpy, pandas, scipy.sparse, scipy.special
sys.dont_write_bytecode, sys.pycache_prefix = False, sys.argv[1]  # an installed copy is compiled
start = time.perf_counter()
import kronmix
heavy = [name for name in ("scipy.stats", "matplotlib") if name in sys.modules]
print(json.dumps([time.perf_counter() - start, heavy]))
"""


def startup(scale: float) -> Iterator[Line]:
    with tempfile.TemporaryDirectory() as folder:
        seconds, heavy = sorted(_python("-c", _IMPORT, folder) for _ in range(7))[3]
    loads = ", ".join(heavy) or "neither scipy.stats nor matplotlib"
    yield (
        f"the import adds {seconds:.3f} s (under 0.1), and loads {loads}",
        seconds < 0.1 and not heavy,
    )


MEASURES = {each.__name__: each for each in (growth, memory, crossed, report, threads, startup)}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("measures", nargs="*", metavar="MEASURE", help=", ".join(MEASURES))
    parser.add_argument("--scale", type=float, default=1, help="multiplies the simulated sizes")
    parser.add_argument("--serve", nargs=2, help=argparse.SUPPRESS)
    args = parser.parse_args()
    if args.serve:
        print(json.dumps(serve(*args.serve, args.scale)))
        return 0
    if not set(args.measures) <= set(MEASURES):
        parser.error(f"the measures are: {', '.join(MEASURES)}")
    missed = False
    for name in args.measures or MEASURES:
        for text, met in MEASURES[name](args.scale):
            print(f"{name}: {text}{'' if met else '  MISSED'}", flush=True)
            missed |= not met
    return missed


if __name__ == "__main__":
    sys.exit(main())
