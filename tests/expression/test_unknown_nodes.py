"""A node or a function that nobody taught a pass is refused, never guessed at."""

from dataclasses import replace

import pytest

import epispec
from epispec.algebra.enclosure import enclosure
from epispec.algebra.rational import Ring
from epispec.algebra.symbolic import to_sympy
from epispec.dynamics.totals import _Sampler
from epispec.expression import nodes as n
from epispec.expression.derivative import gradient
from epispec.expression.evaluate import Evaluator
from epispec.expression.intervals import interval
from epispec.expression.latex import latex
from epispec.expression.text import text
from epispec.frontend.passes.mixing import _Mixer
from epispec.importers.draft import Draft
from epispec.importers.fingerprint import Fingerprints
from epispec.importers.infections import Agents
from epispec.lowering.stops import _Trends
from epispec.proving.identity import identical
from epispec.proving.premises import Premises
from epispec.proving.prover import Prover
from epispec.structure.presence import Presence
from epispec.structure.rates import Rates
from epispec.studies.identify.arithmetic import Balls, Modular
from epispec.system.long_run import LongRun
from epispec.views.diagram.formula import formula
from tests.support import SIR

I = n.Ref("I")


class Lagged(n.Expr):
    operand: n.Expr

    @property
    def children(self):
        return (self.operand,)

    def rebuilt(self, children):
        return Lagged(children[0])


class Noise(n.Expr):
    pass


invented = pytest.mark.parametrize("node", [Lagged(I), Noise(), n.Call("erf", (I,))], ids=repr)


def _system():
    return epispec.parse(SIR)._system


PASSES = {
    "value": Evaluator({"I": 1.0}),
    "text": text,
    "latex": latex,
    "label": formula,
    "slope": gradient,
    "bounds": lambda node: interval(node, lambda leaf: (n.ZERO, n.ONE), {}),
    "sympy": to_sympy,
    "ball": lambda node: enclosure(node, {I: n.ONE}),
    "ring": lambda node: Ring(["I"]).ratio(node),
    "sign": lambda node: Prover(Premises(_system())).signs(node),
    "identity": lambda node: identical(node, n.ONE, Prover(Premises(_system()))),
    "presence": lambda node: Presence(Rates(_system())).read(node),
    "fingerprint": Fingerprints(),
    "exact series": lambda node: Modular().values([node], {I: Modular().number(1)}),
    "series of balls": lambda node: Balls().values([node], {I: Balls().number(1)}),
}


@invented
@pytest.mark.parametrize("name", PASSES)
def test_every_pass_refuses(name, node):
    with pytest.raises(n.UnknownNode):
        PASSES[name](node)


# These are right for any function of its arguments, so only a new kind of node stops them.
GENERAL = {
    "totals": lambda: _Sampler({}, 1)(Noise()),
    "long run": lambda: LongRun(_system())._course(Noise()),
    "trend": lambda: _Trends(_system())(Lagged(n.Time())),
    "mixing": lambda: _Mixer._spread(None, Noise()),
    "agents": lambda: Agents(Draft("a test"), {})(Noise()),
}


@pytest.mark.parametrize("name", GENERAL)
def test_general_passes_refuse(name):
    with pytest.raises(n.UnknownNode):
        GENERAL[name]()


COMMANDS = {
    "check": lambda model: model.check(),
    "equations": lambda model: str(model.equations()),
    "diagram": lambda model: model.diagram().to_svg(),
    "simulate": lambda model: model.simulate(until=1),
    "random runs": lambda model: model.simulate(until=1, stochastic=True),
    "r0": lambda model: model.r0().value,
    "sensitivity": lambda model: model.sensitivity(),
    "threshold": lambda model: model.threshold("beta"),
    "expand": lambda model: model.expand(),
    "dot": lambda model: model.diagram().to_graphviz(),
    "sweep": lambda model: model.sweep({"beta": [1, 2]}, until=1),
    "uncertainty": lambda model: model.uncertainty("R0", spread=0.1),
    "fit": lambda model: model.fit({"time": [1, 2, 3], "I": [10, 12, 15]}, "I", "beta"),
    "identify": lambda model: model.identify("I", "beta"),
    "equilibria": lambda model: str(model.equilibria()),
    "stability": lambda model: str(model.stability()),
    "bifurcation": lambda model: str(model.bifurcation("beta")),
    "control": lambda model: model.control("gamma=0.1..1", minimise="I + gamma^2", until=1),
    **{target: lambda model, to=target: model.compile(to) for target in ("python", "r", "matlab", "sbml")},
}


@invented
@pytest.mark.parametrize("name", COMMANDS)
def test_every_command_refuses(name, node):
    model = epispec.parse(SIR)
    first, *others = model._system.flows
    # Straight into the System, as a new part of the language would put it.
    object.__setattr__(model._system, "flows", (replace(first, rate=first.rate * node), *others))
    with pytest.raises(n.UnknownNode):
        COMMANDS[name](model)
