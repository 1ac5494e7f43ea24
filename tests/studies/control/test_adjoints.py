"""Properties of the adjoints, on random models."""

import random

import numpy as np
import pytest
import sympy

import epispec
from epispec.studies.control.result import Request, problem_of
from epispec.studies.control.solver import Solver

RATES = (
    "{k}",
    "{k} * {x} / N",
    "{k} * u",
    "(1 - v) * f",
    "{k} * f * exp(-u * {x} / 50)",
    "w / (1 + {x} / 20)",
    "{k} * (1 + sin(t + v))",
    "{k} * sqrt(1 + {x}) * u^2 / 5",
    "{k} * tanh({x} / N + u * v)",
)
EVENTS = (
    "at 1.3: set {x} = {x} * N / 200",
    "every 0.9 from 0.5: set k = k * {x} / (1 + {x})",
    "at 2: set w = 0.1",
)


def _random_problem(seed, events):
    draw = random.Random(seed)
    names = [f"X{number}" for number in range(draw.randint(2, 5))]

    def filled(text):
        return text.format(k=round(draw.uniform(0.05, 0.6), 2), x=draw.choice(names))

    lines = ["population N:", *(f"  {name} = {draw.randint(5, 60)}" for name in names)]
    lines += ["parameters:", "  u = 0 in 0..1", "  v = 0 in 0..1", "  k = 0.3", "  w = k * (1 + u)"]
    lines += [
        filled("force: f = {k} * (1 - u / 2) * {x} / N"),
        "flows:",
        f"  -> {names[0]} at 3 * k",
        "  N -> at v / 9",
    ]
    for rate in draw.sample(RATES, 5):
        lines.append("  {} -> {} at ".format(*draw.sample(names, 2)) + filled(rate))
    lines += ["events:", *(f"  {filled(event)}" for event in draw.sample(EVENTS, 2))] if events else []
    request = Request("u,v", filled("{x} / N + f * {x} + 3 * u^2 + u * v + {x} * v"), 3, filled("{x}^2 / N"))
    return epispec.parse("\n".join(lines)), request


@pytest.mark.parametrize("seed", range(12))
def test_the_adjoint_gradient_matches_finite_differences(seed):
    model, request = _random_problem(seed, events=seed % 2)
    solver, draw = Solver(problem_of(model._version, request)), np.random.default_rng(seed)
    mesh = solver.first_mesh
    controls = draw.uniform(0.1, 0.9, (len(mesh.nodes), 2))
    passes = solver.resolved(mesh, controls)
    gradient = passes.point(controls).gradient
    for _ in range(4):
        step = 1e-5 * draw.normal(size=controls.shape)
        difference = (passes.objective(controls + step) - passes.objective(controls - step)) / 2
        assert (gradient * step).sum() == pytest.approx(difference, rel=1e-5, abs=1e-12)


@pytest.mark.parametrize("seed", range(20, 25))
def test_the_printed_adjoints_are_the_derivatives_that_sympy_finds(seed):
    model, request = _random_problem(seed, events=False)
    found = model.control(request.vary, request.minimise, request.until)
    equations = model.equations()
    states, u, v, k, w = [sympy.Symbol(name) for name in equations], *sympy.symbols("u v k w")
    costates = {state: sympy.Symbol(f"lambda_{state}") for state in states}
    running = found.hamiltonian.subs(dict.fromkeys(costates.values(), 0))
    expected = running + sum(costates[x] * equations[x.name].subs(w, k * (1 + u)) for x in states)
    draw = random.Random(seed)
    point = {
        symbol: draw.uniform(0.2, 2) for symbol in (*states, *costates.values(), u, v, k, sympy.Symbol("t"))
    }
    assert float(found.hamiltonian.xreplace(point)) == pytest.approx(float(expected.xreplace(point)))
    for x in states:
        assert float(found.adjoints[x.name].xreplace(point)) == pytest.approx(
            -float(expected.diff(x).xreplace(point))
        )
    for control in (u, v):
        slope = found._symbolic(found.working.conditions.controls[control.name].slope)
        assert float(slope.xreplace(point)) == pytest.approx(float(expected.diff(control).xreplace(point)))
