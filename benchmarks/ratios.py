"""Time kronmix beside its fastest rival, against the targets: `python ratios.py [WORKLOAD...]`."""

from __future__ import annotations

import argparse
import json
import os
import platform
import re
import subprocess
import sys
from pathlib import Path
from typing import Any

import chart
import workloads

Result = dict[str, Any]

# workload: (the fastest rival, how many times faster kronmix is to be)
TARGETS = {
    "sleepstudy": ("glmm", 1),
    "penicillin": ("lme-python", 1.3),
    "slopes": ("glmm", 10),
    "nested": ("glmm", 8),
    "splitplot": ("mixedlm", 100),
    "insteval": ("glmm", 7),
    "satterthwaite": ("glmm", 1.3),
    "kr": ("mixedlm", 8),
    "mmrm": ("mixedlm-rs", 50),
    "mmrm_ar1h": ("nlme", 500),
    "refit": ("glmm", 25),
    "gwas_mouse": ("jamma", 2.5),
    "gwas_tenth": ("jamma", 4),
}
TARGETS |= {f"{name}_messy": (TARGETS[name][0], 4) for name in workloads.LARGE}


def same_answer(ours: Result, theirs: Result) -> bool:
    """As good an optimum, or for a scan the same top signal from a slightly different kinship."""
    if "max_log10p" in ours:
        return bool(abs(ours["max_log10p"] / theirs["max_log10p"] - 1) < 0.02)
    same_se = abs(ours["max_se"] / theirs["max_se"] - 1) < 0.01
    return bool(same_se and -0.05 < ours["deviance"] - theirs["deviance"] < 1e-3)


def compare(workload: str) -> Result:
    """Both runs, and either their `ratio` or the `problem` that leaves none."""
    rival, target = TARGETS[workload]
    harness = str(Path(__file__).with_name("peers.py"))
    command = [sys.executable, harness, workload, "kronmix", rival]
    lines = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout
    ours, theirs = map(json.loads, lines.splitlines())
    found = {"target": target, "kronmix": ours, "rival": theirs}
    for run in ours, theirs:
        if run["status"] != "ok":
            return found | {"problem": f"{run['peer']} {run['status']}"}
    if not same_answer(ours, theirs):
        return found | {"problem": f"disagrees with {rival}"}
    return found | {"ratio": theirs["seconds"] / ours["seconds"]}


def describe(result: Result) -> str:
    if "problem" in result:
        return str(result["problem"])
    ours, theirs = result["kronmix"], result["rival"]
    times = f"{ours['seconds'] * 1e3:.4g} ms against {theirs['seconds'] * 1e3:.5g} ms"
    return f"{result['ratio']:.3g}x {theirs['peer']} (target {result['target']}x), {times}"


def machine() -> Result:
    info = Path("/proc/cpuinfo")
    models = re.findall(r"model name\s*: (.*)", info.read_text()) if info.exists() else []
    cpu = models[0] if models else platform.processor()
    return {"cpu": cpu, "cores": os.cpu_count(), "python": platform.python_version()}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("workloads", nargs="*", metavar="WORKLOAD", help="default: all")
    parser.add_argument("--save", type=Path, metavar="JSON", help="add the results to this file")
    parser.add_argument("--chart", type=Path, metavar="SVG", help="draw them, and those saved")
    args = parser.parse_args()
    if not set(args.workloads) <= set(TARGETS):
        parser.error(f"the workloads are: {', '.join(TARGETS)}")
    results = json.loads(args.save.read_text()) if args.save and args.save.exists() else {}
    met = True
    for name in args.workloads or TARGETS:
        result = results[name] = compare(name) | {"machine": machine()}
        met &= result.get("ratio", 0) >= result["target"]
        print(f"{name}: {describe(result)}", flush=True)
        results = {each: results[each] for each in TARGETS if each in results}
        if args.save:
            args.save.write_text(json.dumps(results, indent=1) + "\n")
    if args.chart:
        chart.draw(results, args.chart)
    return not met


if __name__ == "__main__":
    sys.exit(main())
