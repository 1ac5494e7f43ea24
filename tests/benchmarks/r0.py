"""R0: closed forms beside pyR0compute, the number for W3 beside an eigenvalue solve, and many groups.

pyR0compute is given the equations and the infected compartments. It runs in a process of its own, so that
it can be stopped, and is timed there after its imports.
"""

import importlib.util
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import sympy
from sympy.core.cache import clear_cache

import epispec
from epispec.algebra import tidy
from tests.benchmarks import workloads
from tests.benchmarks.indexed import MODELS
from tests.benchmarks.timing import best_times, milliseconds, seconds, table

SPECS = Path(__file__).resolve().parents[2] / "specs"
PEER_SECONDS = 20
PEER = """
import json, sys, time, sympy
from pyr0compute import R0Model
equations, infected, closed = json.load(sys.stdin)
equations = {sympy.Symbol(name): sympy.sympify(formula) for name, formula in equations.items()}
start = time.perf_counter()
R0Model(equations, infected=infected, dfe=closed or None).R0
print(time.perf_counter() - start)
"""


def closed_forms(name):
    """Each disease's formula, from the spec's text, with nothing remembered."""
    clear_cache()
    tidy.weight.cache_clear()
    found = epispec.parse((SPECS / f"{name}.epi").read_text(encoding="utf-8")).r0()
    return [own.formula for own in (found, *found.diseases.values())]


def by_peer(model):
    if not importlib.util.find_spec("pyr0compute"):
        return "not installed"
    found, equations = model.r0(), model.equations()
    # It can't read brackets in names, and can't choose the total of a closed population.
    symbols = {symbol for formula in equations.values() for symbol in formula.free_symbols}
    plain = {
        symbol: sympy.Symbol(f"x{n}")
        for n, symbol in enumerate(sorted(symbols | set(map(sympy.Symbol, equations)), key=str))
    }
    name = {symbol.name: new.name for symbol, new in plain.items()}
    closed = {
        name[x]: f"total{n}" for n, (x, formula) in enumerate(found.dfe_formulas.items()) if formula.is_Symbol
    }
    closed |= {
        name[x]: "0" for x, value in found.dfe.items() if closed and value == 0 and x not in found.infected
    }
    texts = {name[x]: str(formula.subs("t", 0).xreplace(plain)) for x, formula in equations.items()}
    job = json.dumps([texts, [name[x] for x in found.infected], closed])
    try:
        done = subprocess.run(
            [sys.executable, "-c", PEER], input=job, capture_output=True, text=True, timeout=PEER_SECONDS
        )
    except subprocess.TimeoutExpired:
        return f"over {PEER_SECONDS * 1000:,}"
    return milliseconds(float(done.stdout.split()[-1])) if done.returncode == 0 else "fails"


def formulas():
    rows = []
    for name in sorted(path.stem for path in SPECS.glob("*.epi")):
        if epispec.load(name).r0().period:  # it has no closed form, and the peer would hold its seasons still
            continue
        note = " (K only: it has no closed form)" if None in closed_forms(name) else ""
        taken = best_times({name: lambda name=name: closed_forms(name)}, repeats=3)[name]
        rows.append([name + note, milliseconds(taken), by_peer(epispec.load(name))])
    return table(["Closed forms of", "epispec (ms)", "pyR0compute (ms)"], rows)


def w3_by_hand():
    """R0 from the matrices, with each age group spread over the patches as travel leaves it."""
    contacts, travel, start = workloads.w3_data()
    ages, patches = start.shape[1:]
    leaving = np.diag(travel.sum(axis=1)) - travel.T
    spread = np.linalg.solve(np.vstack([leaving[1:], np.ones(patches)]), np.eye(patches)[-1])
    people = np.outer(start.sum(axis=(0, 2)), spread).ravel()
    new = 0.04 * people[:, None] * np.kron(contacts, np.eye(patches)) / people
    latent, infectious = (
        np.linalg.inv(np.kron(np.eye(ages), leaving + rate * np.eye(patches))) for rate in (0.25, 0.2)
    )
    return np.abs(np.linalg.eigvals(new @ infectious @ (0.25 * latent))).max()


def large():
    text, matrix = workloads.w3_spec(), np.random.default_rng(0).uniform(size=(1280, 1280))
    contenders = {"r0": lambda: epispec.parse(text).r0().value, "dense": lambda: np.linalg.eigvals(matrix)}
    taken = best_times(contenders, repeats=3, clock=time.process_time)
    error = abs(contenders["r0"]() / w3_by_hand() - 1)
    row = [
        milliseconds(taken["r0"]),
        milliseconds(taken["dense"]),
        f"{taken['r0'] / taken['dense']:.1f}",
        f"{error:.0e}",
    ]
    return table(
        ["R0 of W3, from its text (ms)", "Eigenvalues, 1,280 rows (ms)", "Ratio", "Relative error"], [row]
    )


def whole_process(*arguments, repeats=3):
    """The least processor time of a command."""

    def run():
        subprocess.run([sys.executable, "-m", "epispec", *arguments], capture_output=True, check=True)

    return min(seconds(run, lambda: sum(os.times()[:4]))[0] for _ in range(repeats))


def many_groups():
    """`calibrate` is `r0` of the spec with that line added."""
    rows = []
    for name, build in MODELS.items():
        taken = {}
        for size in (16, 160):
            model = build(size)
            with tempfile.TemporaryDirectory() as folder:
                path = model.written(Path(folder))
                error = abs(epispec.load(path).r0().value / model.r0 - 1)
                taken |= {(command, size): whole_process(command, path) for command in ("r0", "sensitivity")}
                model.written(Path(folder), f"calibrate {model.transmission} so R0 = 3\n")
                taken["calibrate", size] = whole_process("r0", path)
        cells = (f"{taken[x, 16]:.1f}, {taken[x, 160]:.1f}" for x in ("r0", "sensitivity", "calibrate"))
        rows.append([name, *cells, f"{error:.0e}"])
    return table(
        ["Seconds with 16 groups, and with 160", "`r0`", "`sensitivity`", "`calibrate`", "Error"], rows
    )


def main():
    for part in (formulas, large, many_groups):
        print(part(), end="\n\n")


if __name__ == "__main__":
    main()
