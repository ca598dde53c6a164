"""A type checker accepts the options of a user's program, and rejects those that are misspelt."""

import re
import shutil
from pathlib import Path

from mypy import api as mypy

import kronmix as km

PROGRAM = """\
import kronmix as km

d = km.datasets.load("ingots")
fit = km.lmm("y ~ x", d, method="ml", df="kenward-roger", factors=["x"], start={"Residual": 1})
model = km.Model.planned("~ x", d, missing="raise")
model.fit_many([[1.0]], method="ml", type=2)
km.simulation_study(fit, {"ML": {"method": "ml", "model": model}})
km.lmm("y ~ x", d, methd="ml")  # call-arg
km.lmm("y ~ x", d, method="rmel")  # arg-type
km.lm("y ~ x", d, codng="sum")  # call-arg
km.lm("y ~ x", d, coding="some")  # arg-type
km.Model.planned("~ x", d, factor=["x"])  # call-arg
model.fit_many([[1.0]], methd="ml")  # call-arg
km.power(fit, df="kenward")  # arg-type
km.ancova("y", "a", "x", d, methd="ml")  # call-arg
km.compare_structures("y ~ x", d, ["un(t | s)"], method="rmel")  # arg-type
km.compare_methods("y ~ x", d, ["rmel"])  # list-item
km.simulation_study(fit, {"ML": {"method": "rmel"}})  # typeddict-item
fit.anova(5)  # arg-type
fit.means("x").pairs(adjust="tuckey")  # arg-type
"""


def test_mypy_finds_just_the_mistakes(tmp_path, monkeypatch):
    # A copy, with no other library in sight: their types do not bear on this, and are slow to read.
    not_source = shutil.ignore_patterns("*.so", "*.pyd", "__pycache__")
    shutil.copytree(Path(km.__file__).parent, tmp_path / "kronmix", ignore=not_source)
    monkeypatch.chdir(tmp_path)
    flags = ["--no-site-packages", "--ignore-missing-imports", "--follow-imports=silent"]
    report, _, _ = mypy.run([*flags, "-c", PROGRAM])
    found = re.findall(r"^<string>:(\d+): error: .*\[([\w-]+)\]$", report, re.MULTILINE)
    lines = enumerate(PROGRAM.splitlines(), 1)
    assert found == [(str(k), line.split("# ")[1]) for k, line in lines if "#" in line], report
