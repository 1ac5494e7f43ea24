"""The stability theorems, with their arguments."""

import math
from functools import partial
from typing import Any

from epispec.analysis.stability.castillo import Conditions
from epispec.analysis.stability.lyapunov.perron import Lyapunov
from epispec.analysis.stability.result import Stability
from epispec.expression.nodes import ZERO, Ref
from epispec.expression.sentence import Sentence, Strong
from epispec.expression.text import text
from epispec.proving.verdict import Verdict, is_general
from epispec.result import View
from epispec.system.proportions import InShares
from epispec.views.render.document import Block, Document, Equation, Equations, Heading, Paragraph, Table
from epispec.views.render.numbering import Numbering
from epispec.views.render.rewriting import rearranged
from epispec.views.results import certificate, characteristic, matignon, sub_models
from epispec.views.results.endemic_state import EndemicStates
from epispec.views.results.odes import derivative
from epispec.views.results.proofs import disease_free, endemic, region
from epispec.views.results.proofs.certificate import Proof
from epispec.views.results.proofs.writer import MOST_ROWS, Writer, told
from epispec.views.results.proportions import in_shares
from epispec.views.results.shorthands import Shorthands

_STATEMENTS = {
    "positive": "No compartment turns negative",
    "bounded": "Solutions are bounded",
    "dfe_local": "The disease-free equilibrium is locally stable",
    "dfe_global": "The disease-free equilibrium is globally stable",
    "endemic_global": "An endemic equilibrium is globally stable",
    "persistent": "The infection persists",
    "lyapunov": "The function given is a Lyapunov function",
}


def document(result: Stability) -> Document:
    """The sub-models share the whole model's shorthands, and go on with its numbers."""
    assert result.working.system
    short = Shorthands(result.working.system, result.working.exit_rates)
    states = EndemicStates(short, "CMU", "W")  # a report has those of `equilibria` too
    theorems = partial(_theorems, short=short, numbering=Numbering(), states=states)
    blocks = theorems(result) + sub_models.sections(result.diseases, theorems)
    given: set[Ref] = set()
    return rearranged(blocks, lambda some: short.without_repeats(some, given))


def _theorems(result: Stability, short: Shorthands, numbering: Numbering, states: EndemicStates) -> Document:
    verdicts, working = _verdicts(result), result.working
    if working.system is None:
        return [told(result.positive)]
    blocks: Document = [
        Paragraph([_finding(result), in_shares(working.system)]),
        Table(["statement", "verdict"], [[_STATEMENTS[key], each.verdict] for key, each in verdicts.items()]),
        *sub_models.summary(result.diseases),
    ]
    if order := working.system.order:
        for key, verdict in verdicts.items():
            blocks += [Heading(_STATEMENTS[key]), told(verdict)]
        return [*blocks, *matignon.of_each(order, working.equilibria)]
    w = Writer(result, short, numbering)
    if working.own:
        blocks += [Heading("Your Lyapunov function"), *_function(w, working.own, "=")]
    blocks += [Heading("Positivity"), *region.positivity(w), Heading("Invariant region"), *region.region(w)]
    blocks += [Heading("Local stability of the disease-free equilibrium"), *disease_free.local_stability(w)]
    if result.dfe_global is not result.dfe_local or result.dfe_local.refuted:
        blocks.append(Heading("Global stability of the disease-free equilibrium"))
        blocks += disease_free.global_stability(w)
    if working.conditions and "gaps" not in w.anchors:
        blocks += _conditions(working.conditions)
    linear = working.linear
    if linear and "dfe" not in w.anchors and (linear.function or not result.dfe_local.refuted):
        blocks += [Heading("Lyapunov function", 2), *_function(w, linear, "<=")]
    if working.volterra:
        blocks.append(Heading("Global stability of the endemic equilibrium"))
        if is_general(result.endemic_global):
            blocks += endemic.existence(w, states, always=False)
        stated = list(endemic.global_stability(w))
        blocks += stated if "endemic" in w.anchors else _function(w, working.volterra, "<=")
        blocks += [Heading("Persistence"), *endemic.persistence(w)]
    return blocks + characteristic.sections(working.polynomials, short)


def _verdicts(result: Stability) -> dict[str, Verdict]:
    return {key: verdict for key in _STATEMENTS if (verdict := getattr(result, key))}


def _finding(result: Stability) -> Sentence:
    local, everywhere = result.dfe_local, result.dfe_global
    if everywhere.proved:
        free = "The disease-free equilibrium is globally stable."
    elif local.proved:
        ending = "but not globally" if everywhere.refuted else "and whether it is globally stable is unknown"
        free = f"The disease-free equilibrium is locally stable, {ending}."
    elif local.refuted:
        ending = ", and the endemic one is globally stable" if result.endemic_global.proved else ""
        free = f"The disease-free equilibrium is unstable{ending}."
    elif result.endemic_global.proved:
        free = "The endemic equilibrium is globally stable."
    elif result.working.conditions and result.working.conditions.general:
        free = "The disease-free equilibrium is globally stable whenever R0 < 1."
    elif result.working.has_imports:
        free = "There is no disease-free equilibrium, because cases arise when nobody is infected."
    else:
        free = "The stability of the disease-free equilibrium is not decided."
    if result.positive.refuted and result.bounded.proved:  # as where 1 - I stands for S
        return [Strong(free), " A compartment can turn negative, but only from outside the invariant region."]
    if result.positive.refuted:
        return [Strong("A compartment can turn negative."), " ", free]
    if result.bounded.refuted:
        return [Strong("Solutions can grow without bound."), " ", free]
    sound = result.positive.proved and result.bounded.proved
    return [Strong(free), " Solutions stay bounded and never turn negative." if sound else ""]


def _function(w: Writer, found: Lyapunov, relation: str) -> list[Block]:
    name = w.function
    if found.certificate and found.written_out and found.verdict.proved:
        proof = Proof(w, found.certificate)
        return [told(found.verdict), *proof.blocks(), *proof.appendices]
    rows = [Equation(name, found.function)] if found.function else []
    rows += [Equation(derivative(name), found.slope, relation=relation)] if found.slope else []
    return [
        told(found.verdict),
        *([Equations(rows), *characteristic.stars(found.function, found.slope)] if rows else []),
    ]


def _conditions(found: Conditions) -> list[Block]:
    introduction = (
        "H1: without infection, the other compartments tend to the equilibrium. H2: the infected"
        " compartments Z obey dZ/dt = (F - V) Z - Ĝ, with Ĝ ≥ 0. With R0 < 1 these are enough for global"
        " stability, but they aren't necessary."
    )
    gaps = {name: gap for name, gap in found.gaps.items() if gap is not ZERO}
    rows = [disease_free.gap_row(*each) for each in gaps.items()][:MOST_ROWS]
    return [
        Heading("The conditions of Castillo-Chavez, Feng and Huang", 2),
        Paragraph(introduction),
        *([Equations(rows)] if rows else []),
        *([Paragraph("Its other components are 0.")] if 0 < len(gaps) < len(found.gaps) else []),
        *characteristic.stars(*gaps.values()),
        told(found.settles, "H1 is"),
        told(found.dominated, "H2 is"),
    ]


def to_json(result: Stability) -> dict[str, Any]:
    data: dict[str, Any] = {key: _verdict_json(verdict) for key, verdict in _verdicts(result).items()}
    working = result.working
    if isinstance(working.system, InShares):
        data["proportions"] = True
    data["region"] = [
        {"total": text(limit.total), "bound": text(limit.bound), "conserved": limit.kind == "constant"}
        for limit in working.limits
    ]
    found = working.conditions
    data["castillo_chavez"] = found and {
        "h1": _verdict_json(found.settles),
        "h2": _verdict_json(found.dominated),
        "g_hat": {name: gap and text(gap) for name, gap in found.gaps.items()},
    }
    functions = {"dfe_lyapunov": working.linear, "endemic_global": working.volterra, "lyapunov": working.own}
    for key, function in functions.items():
        if function:
            formulas = {"function": function.function, "derivative": function.slope}
            data[key] = _verdict_json(function.verdict) | {
                name: f and text(f) for name, f in formulas.items()
            }
            proof = function.certificate if function.verdict.proved else None
            data[key]["certificate"] = proof and certificate.to_json(proof)
            if (planar := function.dulac) and function.verdict.proved:
                data[key]["dulac"] = {name: text(formula) for name, formula in vars(planar).items()}
    data["characteristic"] = [characteristic.to_json(polynomial) for polynomial in working.polynomials]
    data["diseases"] = {name: to_json(own) for name, own in result.diseases.items()}
    return data


def _verdict_json(verdict: Verdict) -> dict[str, Any]:
    at = verdict.counterexample
    return {
        "verdict": verdict.verdict,
        "reason": verdict.reason,
        "assumptions": verdict.assumptions,
        "counterexample": at and {name: value for name, value in at.items() if math.isfinite(value)},
    }


VIEW = View(Stability, document, to_json)
