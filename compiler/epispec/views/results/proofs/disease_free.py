"""The disease-free equilibrium: its local stability, and its global stability by a linear function."""

from collections.abc import Iterable, Iterator

import numpy as np

from epispec.analysis.stability.castillo import Conditions
from epispec.analysis.stability.lyapunov.perron import R0, Lyapunov
from epispec.analysis.stability.region import conserved
from epispec.analysis.stability.setting import stars_for
from epispec.diagnostics import series
from epispec.expression import nodes as n
from epispec.expression.derivative import gradient
from epispec.expression.latex import latex
from epispec.expression.nodes import ZERO, Expr, Ref, Starred
from epispec.expression.sentence import Math, Sentence, say, several
from epispec.expression.terms import scaled
from epispec.expression.walk import nodes, substitute
from epispec.graphs import components, edges_of
from epispec.proving.identity import simplified
from epispec.views.render import sources
from epispec.views.render.document import Block, Equation, Equations, Matrix, Paragraph, Remark
from epispec.views.render.layout import MOST_MATRIX_ROWS, rounded
from epispec.views.results.odes import derivative
from epispec.views.results.proofs import certificate
from epispec.views.results.proofs.limit_set import limit_set
from epispec.views.results.proofs.writer import MOST_ROWS, Writer

_SAME_TOTALS = ", among states with the same conserved totals"


def local_stability(w: Writer) -> Iterator[Block]:
    verdict, subject = w.result.dfe_local, ("the disease-free equilibrium", w.of_system)
    among = _SAME_TOTALS if conserved(w.result.working.limits) else ""
    if w.setting.timed:  # its verdict is about a cycle, and has its own argument
        yield w.unproved(verdict, "the disease-free solution is locally stable")
    elif (reason := w.result.working.m_matrix) and not (
        w.setting.has_values and verdict.verdict == "unknown"
    ):
        assert w.result.working.conditions
        assumed = (w.result.positive, w.result.working.conditions.settles)
        claim: Sentence = (
            ("If ", w.r0, " < 1, then ", subject, f" is locally asymptotically stable{among}."),
            (" If ", w.r0, " > 1, then it is unstable.", w.aside),
        )
        yield w.theorem("local", "local stability", [w.supposing(*assumed), claim], _linearised(w, reason))
        if w.setting.has_values:
            outcome = "stable" if verdict.proved else "unstable"
            yield Remark(["At the spec's values ", w.threshold, f", so it is {outcome}."])
    elif verdict.proved:
        returns = w.result.working.returns
        kind = f"locally asymptotically stable{among}" if returns else "stable, but not asymptotically"
        statement = [w.supposing(verdict, r0=True), "Then ", subject, f" is {kind}.", w.aside]
        yield w.theorem("local", "local stability", statement, _linearised(w, "", returns))
    else:
        yield w.unproved(verdict, "the disease-free equilibrium is locally stable")


def _linearised(w: Writer, why: str, returns: bool = True) -> Iterator[Block]:
    free = w.free
    shown = list(_matrices(w)) if w.shows_matrices else []
    new, moves, gap = map(w.letters, ("F", "V", "F - V"))
    plural = "s" if free.infected[1:] else ""
    yield Paragraph(
        [
            (
                f"Put the infected compartment{plural}, ",
                several(free.infected),
                ", first. The Jacobian at the",
            ),
            (" equilibrium is then block triangular, and its first block is ", gap),
            ", with" if shown else ".",
        ],
        to_entries=" the entries in ",
    )
    yield from shown
    signs: Sentence = (
        (new, " has no negative entry. ", moves, " has no positive entry off its diagonal, and "),
        (why or "its eigenvalues have positive real parts", ", so it is a non-singular M-matrix."),
    )
    if why and not plural:
        signs = (new, " is not negative, and ", moves, " is positive.")
    caution = w.letters.caution if w.system is None else ""  # a manuscript has said so
    yield Paragraph([signs, caution, " The second block is the Jacobian of the equations without infection:"])
    healthy = {x: substitute(w.setting.derivatives[x], free.healthy) for x in free.others}
    yield from w.display([Equation(derivative(Ref(x)), change) for x, change in healthy.items()], "healthy")
    if not returns:
        yield Paragraph(
            [
                ("These are linear. Their equilibria form a continuum, and their other eigenvalues have"),
                (" negative real parts. As ", w.r0, " < 1, so have those of ", gap, ", by the theorem of "),
                (
                    sources.THRESHOLD.cited,
                    ". So a small outbreak dies out, and ends at a nearby equilibrium.",
                ),
            ]
        )
        return
    yield Paragraph(
        [
            (_eigenvalues(w, healthy), " These are the conditions of ", sources.THRESHOLD.cited),
            (", under which every eigenvalue of ", gap, " has a negative real part if ", w.r0, " < 1"),
            (", and one has a positive real part if ", w.r0, " > 1."),
        ]
    )


def _matrices(w: Writer) -> Iterator[Block]:
    infected = w.free.infected
    if len(infected) > MOST_MATRIX_ROWS:
        return
    shown: list[Expr] = []
    for name, entries in zip(map(w.letters, "FV"), w.free.matrices(), strict=True):
        grid = [[_at_rest(w, entries.get((row, column), ZERO)) for column in infected] for row in infected]
        shown += [entry for row in grid for entry in row]
        yield Matrix(name, grid, infected, infected)
    yield from w.defined(*shown)


def _at_rest(w: Writer, entry: Expr) -> Expr:
    written = substitute(entry, stars_for(w.setting.system.compartments))
    return w.short.put_in(simplified(written, w.setting.general))


def _eigenvalues(w: Writer, healthy: dict[str, Expr]) -> Sentence:
    if conserved(w.result.working.limits):
        return "Apart from one 0 for each conserved total, that block's eigenvalues have negative real parts."
    slopes = {x: gradient(substitute(w.setting.system.inline(f), w.free.healthy)) for x, f in healthy.items()}
    links = {x: [y for y in healthy if Ref(y) in slopes[x]] for x in healthy}
    diagonal = [simplified(slopes[x].get(Ref(x), ZERO), w.setting.general) for x in healthy]
    if len(components(links, edges_of(links))) < len(links) or any(map(w.setting.states_in, diagonal)):
        return "That block's eigenvalues have negative real parts."
    values = series(list(dict.fromkeys(diagonal)))
    if len(diagonal) == 1:
        return ("That block is ", values, ", which is negative.")
    words = "That block is triangular in a suitable order, so its eigenvalues are on its diagonal: {}."
    return (say(words, values), " They are negative.")


def global_stability(w: Writer) -> Iterator[Block]:
    result, found, linear = w.result, w.result.working.conditions, w.result.working.linear
    verdict, subject = result.dfe_global, ("the disease-free equilibrium", w.of_system)
    title, ending = "global stability without infection", " is globally asymptotically stable: it attracts"

    def at_values(starts: Sentence) -> Sentence:
        scope = (" every non-negative solution", (" that starts", starts) if starts else "", ".")
        return [w.supposing(verdict, r0=True), "Then ", subject, ending, scope, w.aside]

    holds = verdict.proved or result.dfe_local.refuted or not w.setting.has_values
    if found and found.general and holds and "local" in w.anchors:
        assumed = (result.positive, found.settles, found.dominated)
        totals = " with the same conserved totals" if conserved(result.working.limits) else ""
        starts = f" every non-negative solution{totals}."
        statement = [w.supposing(*assumed), "If ", w.r0, " < 1, then ", subject, ending, starts, w.aside]
        yield w.theorem("dfe", title, statement, _comparison(w, found, linear))
        if w.setting.has_values:
            outcome = "applies" if verdict.proved else "does not apply"
            yield Remark(["At the spec's values ", w.threshold, f", so the theorem {outcome}."])
    elif verdict.proved and linear and linear.written_out and linear.starts is not None:
        yield from certificate.theorem(w, "dfe", title, at_values(linear.starts), linear)
    elif verdict.proved and found and (proof := _at_values(w, found, linear)):
        yield w.theorem("dfe", title, at_values(result.working.starts_covered(result.positive.proved)), proof)
    else:
        yield w.unproved(verdict, "the disease-free equilibrium is globally stable")


def _at_values(w: Writer, found: Conditions, linear: Lyapunov | None) -> Iterable[Block] | None:
    if planar := w.result.working.planar:
        return [Paragraph(planar.words)]
    if linear and linear.zone:
        return _comparison(w, found, linear) if found.zone else _falling(w, found, linear)
    return None


def _vector(w: Writer) -> str:
    return next(letter for letter in ("Z", "z", "y", "ZZ") if letter not in w.short.taken)


def gap_row(name: str, gap: Expr | None) -> Equation:
    left = Math(f"Ĝ[{name}]", rf"\hat{{G}}_{{{latex(Ref(name))}}}")
    return Equation(left, gap or Math("...", r"\dots"), note="" if gap else "too long to show")


def _split(w: Writer, found: Conditions) -> Iterator[Block]:
    z = _vector(w)
    system = w.letters(f"d{z}/dt = (F - V) {z} - Ĝ", rf"d{z}/dt = (F - V) {z} - \hat{{G}}")
    words = "Let {} be the vector of the infected compartments, and write their equations as {}"
    opening = say(words, Math(z, z), system)
    gaps = {name: gap for name, gap in found.gaps.items() if gap is not ZERO}
    if not gaps:
        yield Paragraph([opening, ", where ", Math("Ĝ = 0", r"\hat{G} = 0"), "."])
        return
    yield Paragraph([opening, ", where"])
    yield from w.display([gap_row(*each) for each in gaps.items()], "gaps")
    stars = [x for x in nodes(filter(None, gaps.values())) if isinstance(x, Starred)][:MOST_ROWS]
    values = [Equation(x, w.short.put_in(w.free.formulas[x.ref])) for x in stars if x.ref in w.free.formulas]
    marked = f"In this proof a star marks a value at the disease-free equilibrium{':' if values else '.'}"
    others = "The other components are 0. " if len(gaps) < len(found.gaps) else ""
    if stars or others:
        yield Paragraph([others, marked if stars else ""])
    if values:
        yield Equations(values)
        yield from w.defined(*(row.right for row in values))


def _comparison(w: Writer, found: Conditions, linear: Lyapunov | None) -> Iterator[Block]:
    assert found.zone
    z, name = _vector(w), w.function
    yield from _split(w, found)
    gap = Math("Ĝ", r"\hat{G}")
    sign = say(" {} component of {} is negative.", "There, no" if found.zone.where else "No", gap)
    yield from limit_set(w, found.zone, sign)
    gone = Math(f"{z} = 0", f"{z} = 0")
    if linear and linear.function and linear.slope:
        function, slope = (w.short.put_in(substitute(x, {R0: w.r0})) for x in (linear.function, linear.slope))
        yield Paragraph(["Following ", sources.PERRON.cited, ", let"])
        yield Equations([Equation(name, function)], w.anchor("equation", "linear"))
        yield from w.defined(function, slope)
        words = "Its weights come from the left Perron vector of {}. As {} ≥ 0,"
        yield Paragraph(say(words, w.letters("V^-1 F", "V^{-1} F"), gap))
        yield Equations([Equation(derivative(name), slope, relation="<=")])
        closing: Sentence = (
            ("So ", name, " never rises on the limit set. Where it stays constant, "),
            (w.letters(f"F {z} = 0"), ", so ", w.letters(f"d{z}/dt ≤ -V {z}", rf"d{z}/dt \le -V {z}")),
            (", and the only such solution that is bounded in the past has ", gone, ". Apply "),
            (certificate.INVARIANCE, ", forwards and backwards in time. It gives ", name, " = 0, and so "),
            (gone, ", on the limit set."),
        )
    else:
        closing = (
            (w.letters("F - V"), " has no negative entry off its diagonal, so by comparison "),
            w.letters(
                f"0 ≤ {z}(t) ≤ exp((F - V) (t - s)) {z}(s)", rf"0 \le {z}(t) \le e^{{(F - V)(t - s)}} {z}(s)"
            ),
            (" for ", Math("s ≤ t", r"s \le t"), ". As ", w.r0, " < 1, the right side tends to 0 as "),
            (Math("s -> -inf", r"s \to -\infty"), ". So ", gone, " on the limit set."),
        )
    yield Paragraph([closing, _without_infection(w, found)])


def _without_infection(w: Writer, found: Conditions) -> Sentence:
    shown: Sentence = (
        (" That leaves the equations ", w.anchors["healthy"].pointer, ".") if "healthy" in w.anchors else ""
    )
    return (
        (shown, " ", found.settles.words, " The equilibrium is locally stable", w.by("local")),
        ", and lies in the limit set, so it is all of that set.",
    )


def _falling(w: Writer, found: Conditions, linear: Lyapunov) -> Iterator[Block]:
    assert linear.function and linear.zone
    infected, name = w.free.infected, w.function
    slopes = gradient(linear.function)
    weights = {x: slopes.get(Ref(x), ZERO) for x in infected}
    new, moves = w.free.generation.matrices()
    rates = np.array([w.number(weight) for weight in weights.values()]) @ (new - moves)
    yield from _split(w, found)
    yield Paragraph(["We do not rely on the sign of ", Math("Ĝ", r"\hat{G}"), ", and take instead"])
    yield Equations([Equation(name, linear.function)], w.anchor("equation", "linear"))
    parts = n.add(*(scaled(rounded(rate, 4), Ref(x)) for x, rate in zip(infected, rates, strict=True)))
    yield Paragraph("With its numbers rounded, the derivative obeys")
    slope = derivative(name)
    left = Math(f"{slope.text} + w.Ĝ", rf"{slope.latex} + \mathbf{{w}} \cdot \hat{{G}}")
    yield Equations([Equation(left, parts)])
    yield Paragraph(["where ", Math("w", r"\mathbf{w}"), " is the vector of the weights in ", name, "."])
    closing: Sentence = (
        (" There, ", slope, " is negative for as long as there is infection. This step is"),
        " computer-assisted: with its denominators cleared, it is an inequality between polynomials,",
        (" which was verified in exact rational arithmetic. Apply ", certificate.INVARIANCE, ","),
        " forwards and backwards in time: the limit set has no infection.",
    )
    yield from limit_set(w, linear.zone, (closing, _without_infection(w, found)))
