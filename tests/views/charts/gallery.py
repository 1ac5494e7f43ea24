"""A small result for every kind of chart, with the options that choose that chart."""

from functools import cache

import epispec
from epispec.diagnostics import held_notices
from tests.released.probes import MODELS, model, result

PRIORS = """
population N:
  S = 990
  I = 10
  R
parameters:
  beta = 0.0005 ~ uniform(0.0001, 0.001)
  rho = 0.5 ~ uniform(0.1, 1)
flows:
  S -> I at beta * I as cases
  I -> R at 0.25
"""
RANKED = {"cost": "integral(1 / beta)", "harm": "final(cases)", "until": 10}


def fitted(one, **options):
    observed = {"reported": "rho * new(cases)"}
    return one.fit(MODELS / "reports.csv", observed, loss="poisson", starts=2, **options)


def compared_fits():
    from epispec.studies.fit.comparison import FitComparison

    masks = fitted(model().variant("masks"), estimate=["rho"], intervals="wald")
    return FitComparison({"base": result("fit"), "masks": masks})


CHARTS = {
    "run": (lambda: model().simulate(40), {}),
    "panels": (lambda: model().simulate(40), {"panels": True}),
    "phase": (lambda: model().simulate(200), {"phase": ["S", "I"]}),
    "random runs": (
        lambda: model().simulate(40, stochastic=True, runs=30, seed=1, of="final(cases)"),
        {},
    ),
    "noise": (lambda: epispec.load("noisy_sis").simulate(5, 0.1, stochastic=True, runs=20, seed=1), {}),
    "bands": (lambda: epispec.parse(PRIORS).simulate(40, bands=True, samples=40, seed=1), {}),
    "sensitivity": (lambda: result("sensitivity"), {}),
    "threshold": (lambda: result("threshold"), {}),
    "bifurcation": (lambda: result("bifurcation"), {}),
    "curves": (lambda: model().bifurcation(["beta=0.0001..0.0008", "gamma=0.1..0.3"]), {}),
    "sweep": (lambda: model().sweep(["gamma:5", "u:3"], of="R0"), {}),
    "map": (lambda: model().sweep(["gamma:7", "u:7"], of="R0"), {}),
    "sweep of runs": (lambda: model().sweep({"gamma": [0.2, 0.3]}, until=40), {}),
    "over time": (lambda: model().uncertainty("I", until=40, samples=30, over_time=True), {}),
    "sobol": (lambda: result("sobol"), {}),
    "compare": (lambda: model().compare(["masks"], "R0"), {}),
    "ranking": (lambda: result("compare").ranking, {}),
    "decisions": (lambda: model().compare(["masks"], bands=True, samples=30, seed=1, **RANKED), {}),
    "fit": (lambda: result("fit"), {}),
    "fits": (compared_fits, {}),
    "posterior": (lambda: fitted(epispec.parse(PRIORS), posterior=True, samples=200), {}),
    "control": (lambda: result("control"), {}),
}


@cache
def plottable(name):
    with held_notices():
        return CHARTS[name][0]()


def chart(name, path=None, **options):
    return plottable(name).plot(path, **CHARTS[name][1], **options)
