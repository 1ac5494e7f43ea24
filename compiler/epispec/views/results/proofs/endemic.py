"""The endemic equilibrium: that it exists, that it is globally stable, and that the infection persists."""

from collections.abc import Iterator

from epispec.analysis.stability.lyapunov.perron import Dulac, Lyapunov
from epispec.analysis.stability.region import conserved, settling
from epispec.analysis.stability.setting import starred
from epispec.diagnostics import series
from epispec.expression import nodes as n
from epispec.expression.nodes import Expr, Ref
from epispec.expression.sentence import Math, Sentence, several
from epispec.expression.walk import substitute
from epispec.proving.verdict import is_general, values_of
from epispec.views.render import sources
from epispec.views.render.document import Block, Equation, Equations, Paragraph, Remark
from epispec.views.render.layout import introduced
from epispec.views.results.endemic_state import EndemicStates
from epispec.views.results.odes import derivative
from epispec.views.results.proofs import certificate
from epispec.views.results.proofs.writer import Writer
from epispec.views.results.shorthands import free_letters

_CLAIM = "there is a globally stable endemic equilibrium"


def existence(w: Writer, states: EndemicStates, always: bool) -> Iterator[Block]:
    """The endemic state's formulas: `always`, or else only if they prove that it exists whenever R0 > 1."""
    if w.result.working.existence is None:
        return
    found, verdict = w.result.working.existence
    if verdict.proved or always:
        opening, *rest = states.blocks(w.setting.system, None, found)
        assert isinstance(opening, Paragraph)
        how = "Set every derivative to 0, and eliminate all the unknowns but one. "
        yield from (Paragraph([how, opening.content]), *rest)
    if not verdict.proved:
        return
    above: Sentence = ("If ", w.r0, " > 1, ")
    claim = (above, "then there is an equilibrium", w.of_system, " with no empty compartment.")
    why = "each of the values above is positive."
    if not found.closed_form:
        why = (
            "the first and last coefficients of the polynomial have opposite signs. So it has a positive"
            " root, at which the formula of each compartment is positive."
        )
    proof = Paragraph([above, why, " The signs follow from the hypotheses, with any shorthands written out."])
    yield w.theorem("exists", "an endemic equilibrium", [w.supposing(verdict), claim, w.aside], [proof])


def global_stability(w: Writer) -> Iterator[Block]:
    elsewhere = w.result.working.elsewhere
    verdict = elsewhere.verdict if elsewhere else w.result.endemic_global
    found = elsewhere or w.result.working.volterra
    if not (found and verdict.proved and found.starts is not None):
        yield w.unproved(verdict, _CLAIM)
        return
    title, general = "global stability with infection", is_general(verdict)
    statement = [w.supposing(verdict, r0=True), _claim(w, found, general), w.aside]
    if found.written_out:
        yield from certificate.theorem(w, "endemic", title, statement, found)
    elif found.dulac:
        yield w.theorem("endemic", title, statement, _planar(w, found, found.dulac))
    elif found.method == "cooperative":
        yield w.theorem("endemic", title, statement, [Paragraph(verdict.words)])
    elif found.function and found.slope and found.method in ("volterra", "squares"):
        yield w.theorem("endemic", title, statement, _classic(w, found, found.function, found.slope))
    else:
        yield w.unproved(verdict, _CLAIM)
        return
    remark: list[Sentence] = []
    stable = [each for each in w.result.working.equilibria if each.infected and each.stable]
    if general and len(stable) == 1 and w.result.dfe_local.refuted:
        state = {name: value for name, value in stable[0].state.items() if name not in w.setting.tallies}
        remark += ["At the spec's values ", w.threshold, ", and the equilibrium has ", values_of(state), ". "]
    if found.carried and found.certificate and found.written_out and not elsewhere:
        totals = series([limit.total for limit in settling(found.certificate.totals)])
        remark += ["At the spec's values it attracts starts with any other ", totals, " too: each total"]
        remark += [" tends to its limit, and the infection persists, so ", certificate.MARKUS, " applies."]
    if remark:
        yield Remark(remark)


def _claim(w: Writer, found: Lyapunov, general: bool) -> Sentence:
    ending = (" globally asymptotically stable: it attracts every solution that starts", found.starts, ".")
    if general and "exists" in w.anchors:
        subject = ("the endemic equilibrium of ", w.anchors["exists"].pointer)
        return ("If ", w.r0, " > 1, then ", subject, " is", ending)
    if general:
        return ("If there is an equilibrium", w.of_system, " with no empty compartment, then it is", ending)
    proof = found.certificate if found.written_out else None
    absent = [name for name in proof.equations if name not in proof.state] if proof else []
    kind: Sentence = (" without ", several(absent, "or")) if absent else ""
    return ("Then there is an endemic equilibrium", w.of_system, kind, ", which is", ending)


def _classic(w: Writer, found: Lyapunov, function: Expr, slope: Expr) -> Iterator[Block]:
    read = w.setting.states_in(function)
    letter = next(free_letters("uzw", w.short.taken))
    ratios: dict[Expr, Expr] = {}
    if found.method == "volterra":
        ratios = {Ref(x) / starred(x): Ref(f"{letter}_{k}") for k, x in enumerate(read, 1)}
    function, slope = w.short.put_in(function), w.short.put_in(substitute(slope, ratios))
    changes = {name: change for name, change in w.setting.derivatives.items() if name in read}
    yield Paragraph("Here a star marks a value at the equilibrium, where every derivative is 0:")
    yield from certificate.balances(w, changes)
    yield Paragraph("Each term of this function is at least 0, and is 0 at the equilibrium:")
    yield Equations([Equation(w.function, function)], w.anchor("equation", "lyapunov"))
    yield Paragraph(["Differentiate it, and use the balance equations ", w.anchors["balances"].pointer, ":"])
    yield Equations([Equation(derivative(w.function), slope)])
    rows = [Equation(name, ratio) for ratio, name in ratios.items()] + w.short.definitions(function, slope)
    yield from introduced("where", rows)
    if found.method == "squares":
        yield Paragraph("That is negative everywhere but at the equilibrium, so Lyapunov's theorem applies.")
        return
    followers = [x for x in (*w.free.infected, *w.free.others) if x not in read]
    rest: Sentence = (" What is left, ", several(followers), ", then follows stable linear equations.")
    yield Paragraph(
        [
            "Each term is a positive coefficient times ",
            (Math("1 - x", "1 - x"), ", for some product ", Math("x", "x"), " of ratios, and "),
            (Math("1 - x ≤ -log(x)", r"1 - x \le -\log x"), ". By the balance equations these logarithms"),
            (" cancel. So ", derivative(w.function), " ≤ 0, with equality only if each product is 1. The"),
            " model's equations leave no such solution but the equilibrium, which so attracts by ",
            (certificate.INVARIANCE, ".", rest if followers else ""),
        ]
    )


def _planar(w: Writer, found: Lyapunov, plane: Dulac) -> Iterator[Block]:
    changes = [Equation(derivative(x), w.setting.derivatives[x.name]) for x in (plane.x, plane.y)]
    yield from (Paragraph("Consider the two equations"), Equations(changes), Paragraph(found.verdict.words))


def persistence(w: Writer) -> Iterator[Block]:
    verdict, core = w.result.persistent, w.result.working.persisting
    if not (verdict.proved and core and w.result.dfe_local.refuted):
        yield w.unproved(verdict, "the infection persists")
        return
    total = n.add(*map(Ref, core))
    ending = " and the spec's totals." if conserved(w.result.working.limits) else "."
    claim: Sentence = (
        ("Then ", total, " is eventually above one positive level in every solution", w.of_system),
        (" that starts with no empty compartment", ending),
    )
    proof: Sentence = (
        ("Solutions end in a compact set", w.by("region"), ", and the rates are smooth on it."),
        (" The states with ", total, " = 0 form an"),
        " invariant set, in which the disease-free equilibrium attracts every solution and is stable.",
        (" So it has no cycle of invariant sets. As ", w.r0, " > 1, the block of ", w.letters("F - V")),
        (" for ", several(core), " has a positive eigenvalue with a positive left eigenvector. Near the"),
        " equilibrium the sum of these compartments, weighted by that vector, grows. So no solution with",
        " infection stays near the equilibrium, which is therefore an isolated invariant set that attracts",
        (
            " none of them. So the acyclicity theorem of uniform persistence applies: see ",
            sources.ACYCLIC.cited,
        ),
        ".",
    )
    statement = [w.supposing(verdict, r0=True), claim]
    yield w.theorem("persists", "uniform persistence", statement, [Paragraph(proof)])
