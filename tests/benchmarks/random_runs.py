"""Exact random runs: W4 beside libRoadRunner's Gillespie integrator, and several models beside rebop."""

import time
from functools import partial

import numpy as np
import rebop
import roadrunner
from scipy.signal import lfilter

import epispec
from tests.benchmarks.jump_models import HELD_OUT, MODELS
from tests.benchmarks.timing import best_times, milliseconds, table

RUNS, DAYS, ROUNDS = 1_000, 365, 3
SUSCEPTIBLE, INFECTED, BETA, GAMMA = 9_990, 10, 0.3, 0.1
SPEC = f"""\
population N:
  S = {SUSCEPTIBLE}
  I = {INFECTED}
  R
parameters:
  beta = {BETA}
  gamma = {GAMMA}
flows:
  S -> I at beta * I / N
  I -> R at gamma
"""


def sbml():
    def species(name, count):
        flags = 'hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false"'
        return f'<species id="{name}" compartment="c" initialAmount="{count}" {flags}/>'

    def reaction(source, target, rate):
        end = '<speciesReference species="{}" stoichiometry="1" constant="true"/>'
        return (
            f'<reaction id="{source}_{target}" reversible="false" fast="false">'
            f"<listOfReactants>{end.format(source)}</listOfReactants>"
            f"<listOfProducts>{end.format(target)}</listOfProducts>"
            f'<kineticLaw><math xmlns="http://www.w3.org/1998/Math/MathML">{rate}</math></kineticLaw>'
            "</reaction>"
        )

    total = "<apply><plus/><ci>S</ci><ci>I</ci><ci>R</ci></apply>"
    infection = f"<apply><divide/><apply><times/><cn>{BETA}</cn><ci>S</ci><ci>I</ci></apply>{total}</apply>"
    recovery = f"<apply><times/><cn>{GAMMA}</cn><ci>I</ci></apply>"
    return (
        '<sbml xmlns="http://www.sbml.org/sbml/level3/version1/core" level="3" version="1"><model>'
        '<listOfCompartments><compartment id="c" size="1" constant="true"/></listOfCompartments>'
        f"<listOfSpecies>{species('S', SUSCEPTIBLE)}{species('I', INFECTED)}{species('R', 0)}</listOfSpecies>"
        f"<listOfReactions>{reaction('S', 'I', infection)}{reaction('I', 'R', recovery)}</listOfReactions>"
        "</model></sbml>"
    )


def ours():
    model = epispec.parse(SPEC)
    options = {"until": DAYS, "step": 1, "stochastic": True, "seed": 1, "method": "exact", "jobs": 1}
    return lambda runs: model.simulate(runs=runs, **options)["R"][:, -1]


def peer():
    runner = roadrunner.RoadRunner(sbml())
    runner.setIntegrator("gillespie")
    runner.integrator.variable_step_size = False

    def final_sizes(runs):
        runner.integrator.seed = 1
        sizes = []
        for _ in range(runs):
            runner.reset()
            sizes.append(runner.simulate(0, DAYS, DAYS + 1)[-1, 3])
        return np.array(sizes)

    return final_sizes


def exact_final_sizes():
    """The chance of each final size, from the chain of jumps, one number of susceptibles at a time."""
    people = SUSCEPTIBLE + INFECTED
    chances, arriving = np.zeros(people + 1), np.zeros(people + 1)
    arriving[INFECTED] = 1
    for susceptible in range(SUSCEPTIBLE, -1, -1):
        infection = BETA * susceptible / (BETA * susceptible + GAMMA * people)
        visited = lfilter([1], [1, infection - 1], arriving[::-1])[::-1]
        chances[people - susceptible] = visited[0]
        arriving = np.concatenate([[0, 0], infection * visited[1:-1]])
        arriving[arriving < 1e-100] = 0
    return chances


def beside_rebop(case, runs):
    """rebop's core is called directly, since making its xarray can take longer than a run."""
    model, reactions = epispec.parse(case.spec), rebop.Gillespie()
    for reaction in case.reactions:
        reactions.add_reaction(*reaction)
    core, recovered = reactions.gillespie, {}

    def ours():
        run = model.simulate(case.days, 1, stochastic=True, runs=runs, seed=1, method="exact", jobs=1)
        recovered["ours"] = run["R"].reshape(runs, case.days + 1, -1)[:, -1].sum()

    def theirs():
        recovered["theirs"] = 0
        for seed in range(runs):
            core.set_init(case.start)
            counts = core.run(
                case.days, case.days, params={}, seed=seed, sparse=len(case.reactions) > 10, var_names=None
            )[1]
            recovered["theirs"] += sum(each[-1] for name, each in counts.items() if name[0] == "R")

    own, other = best_times({"ours": ours, "theirs": theirs}, 2, time.process_time, 0.05).values()
    sizes = f"{recovered['ours'] / max(recovered['theirs'], 1):.3f}"
    return [milliseconds(own), milliseconds(other), f"{other / own:.1f}", sizes]


def row(case):
    one, few, many = (beside_rebop(case, runs) for runs in (1, 3, case.runs))
    return [case.name + " (held out)" * (case in HELD_OUT), *one[:3], few[2], case.runs, *many[2:]]


def main():
    contenders = {"epispec": partial(ours(), RUNS), "libRoadRunner": partial(peer(), RUNS)}
    exact = np.cumsum(exact_final_sizes())
    errors = {
        name: np.abs(np.cumsum(np.bincount(work().astype(int), minlength=len(exact))) / RUNS - exact).max()
        for name, work in contenders.items()
    }
    best = best_times(contenders, ROUNDS)
    rows = [
        [name, milliseconds(taken), f"{taken / best['epispec']:.1f}", f"{errors[name]:.3f}"]
        for name, taken in best.items()
    ]
    print(table(["W4, one thread", "ms", "Times as long", "Largest error in the final size's CDF"], rows))
    print(f"\nSampling alone keeps that error below {1.36 / RUNS**0.5:.3f} in 95% of trials.\n")
    header = ["Model", "One run (ms)", "rebop (ms)", "Ratio", "Ratio for 3 runs", "Runs in a batch", "Ratio"]
    print(table([*header, "Its mean final size, over rebop's"], map(row, (*MODELS, *HELD_OUT))))


if __name__ == "__main__":
    main()
