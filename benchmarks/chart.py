"""Draw the results that `ratios.py --save` wrote: `python chart.py JSON SVG`."""

from __future__ import annotations

import argparse
import json
from pathlib import Path
from typing import Any


def draw(results: dict[str, Any], path: Path) -> None:
    """A bar for each workload's ratio, on a logarithmic scale that starts at the rival's speed."""
    import matplotlib
    from matplotlib.figure import Figure

    figure = Figure((7.5, 1 + 0.3 * len(results)), layout="constrained")
    ax = figure.subplots()
    ratios = [result.get("ratio", 1) for result in results.values()]
    bars = ax.barh(list(results), [ratio - 1 for ratio in ratios], left=1, color="#1f4e79")
    labels = [
        result.get("problem") or f"{ratio:,.{int(ratio < 10)}f}× {result['rival']['peer']}"
        for ratio, result in zip(ratios, results.values(), strict=True)
    ]
    ax.bar_label(bars, labels, padding=4)
    ax.set(xscale="log", xlim=(min(1, *ratios), 5 * max(2, *ratios)))
    ax.set_xlabel("Times faster than the fastest rival, on one thread")
    ax.xaxis.set_major_formatter("{x:,.0f}×")
    ax.tick_params(which="minor", labelbottom=False)
    ax.invert_yaxis()
    ax.spines[["top", "right"]].set_visible(False)
    # The same results then give the same small file.
    with matplotlib.rc_context({"svg.hashsalt": "kronmix", "svg.fonttype": "none"}):
        figure.savefig(path, metadata={"Date": None})


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("results", type=Path, metavar="JSON")
    parser.add_argument("chart", type=Path, metavar="SVG")
    args = parser.parse_args()
    draw(json.loads(args.results.read_text()), args.chart)
