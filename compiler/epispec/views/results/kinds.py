"""What noise, an order and fixed stays add to a model's equations."""

from typing import Any

from epispec.expression.latex import latex
from epispec.expression.nodes import ZERO, Differential, Expr, Ref, add
from epispec.expression.sentence import Math, Sentence, say
from epispec.expression.text import text
from epispec.system.balance import Balance, added_up
from epispec.system.core import System
from epispec.system.delays import lags, with_delays_on_names
from epispec.system.expand import expanded
from epispec.system.features import Feature
from epispec.system.parts import Noise
from epispec.system.stays import stays_of, with_stays_as_delays
from epispec.views.render.document import Document, Paragraph


def as_printed(system: System) -> System:
    """With fixed stays written as delays, and each delay on the names that change, as papers have them."""
    return with_delays_on_names(with_stays_as_delays(system)) if lags(system) else system


def sides(system: System, balance: Balance, derivative: Math) -> tuple[Math, Expr]:
    """The two sides of a state's equation, which are `derivative` and its change in an ordinary model."""
    state = balance.state
    if system.order:
        order, name = system.order.value, text(state)
        power = text(order) if not order.children else f"({text(order)})"
        return Math(f"D^{power} {name}", rf"{{}}^{{C}}\!D^{{{latex(order)}}} {latex(state)}"), balance.change
    if system.noise:
        shocks = (
            _loading(system, noise, state) * Differential(Ref(f"W_{k}"))
            for k, noise in enumerate(system.noise, 1)
        )
        change = add(balance.change * Differential(Ref("t")), *shocks)
        return Math(f"d{text(state)}", rf"\mathrm{{d}}{latex(state)}"), change
    return derivative, balance.change


def _loading(system: System, noise: Noise, state: Ref) -> Expr:
    """What multiplies the Brownian motion in a state's equation."""
    gains, losses = (
        added_up(
            system, state, [(flow, end, flow.total) for flow, end in ends if end and end.name == state.name]
        )
        for ends in ([(f, f.target) for f in noise.flows], [(f, f.source) for f in noise.flows])
    )
    return gains - losses


def remarks(system: System) -> Document:
    """What the equations alone don't say."""
    sentences: list[Sentence] = []
    if system.order:
        sentences.append(["Each derivative is Caputo's, from time 0, of order ", system.order.value, "."])
    if system.noise:
        what: Sentence = [Ref("W_1"), " is a standard Brownian motion"]
        if len(system.noise) > 1:
            what = ["The ", Ref("W_i"), " are independent standard Brownian motions"]
        sentences.append([what, ", and the equations are in Itô's sense."])
    if system.features[Feature.DELAY] and lags(system):
        sentences.append("Before time 0, each name has its initial value.")
    for stay in stays_of(system).values():
        if stay.ref.name in system.settled:
            start: Sentence = "before time 0 it was entered at the steady rate that gives its initial value."
        else:
            start = say(
                "nobody entered it before time 0, and those who start in it leave at time {}.", stay.length
            )
        sentences.append(["The stay in ", stay.ref, " is fixed: ", start])
    return [Paragraph([[sentence, " "] for sentence in sentences[:-1]] + sentences[-1:])] if sentences else []


def to_json(system: System) -> dict[str, Any]:
    flat = expanded(system)
    data: dict[str, Any] = {"order": text(flat.order.value)} if flat.order else {}
    if flat.noise:
        loadings = (
            {name: _loading(flat, noise, Ref(name)) for name in flat.compartments} for noise in flat.noise
        )
        data["noise"] = [
            {name: text(flat.inline(x)) for name, x in own.items() if x is not ZERO} for own in loadings
        ]
    if stays := stays_of(flat):
        data["fixed_stays"] = {name: text(stay.length) for name, stay in stays.items()}
    return data
