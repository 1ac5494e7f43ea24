"""A certificate of global stability, as a proof to follow with a pencil."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace

from epispec.analysis.stability.lyapunov.certificate import Certificate, Formulas, Products
from epispec.analysis.stability.lyapunov.lasalle import Step
from epispec.analysis.stability.lyapunov.perron import Lyapunov
from epispec.analysis.stability.lyapunov.products import Powers
from epispec.analysis.stability.setting import starred, stars_for
from epispec.diagnostics import series
from epispec.expression.nodes import ONE, ZERO, Expr, Num, Ref, Sum, add
from epispec.expression.sentence import Code, Sentence, Strong, say, several
from epispec.expression.walk import nodes, substitute
from epispec.views.render import sources
from epispec.views.render.document import Appendix, Block, Equation, Equations, Paragraph
from epispec.views.results.odes import derivative
from epispec.views.results.proofs.means import plain_means
from epispec.views.results.proofs.writer import Writer
from epispec.views.results.shorthands import free_letters

_DIGITS = 6
_LONGEST_IN_PLACE = 40  # products, in all the brackets
INVARIANCE: Sentence = ("LaSalle's invariance principle, as stated by ", sources.LASALLE.cited)
MARKUS = say("Markus's theorem on asymptotically autonomous systems, as stated by {},", sources.MARKUS.cited)


def theorem(w: Writer, topic: str, title: str, statement: Sentence, found: Lyapunov) -> Iterator[Block]:
    """With its appendix, if it needs one."""
    assert found.certificate
    proof = Proof(w, found.certificate)
    carried = found.carried and topic == "dfe"  # an endemic theorem keeps to the totals, and a remark goes on
    yield w.theorem(topic, title, statement, proof.blocks(carried))
    yield from proof.appendices


class Proof:
    def __init__(self, w: Writer, certificate: Certificate) -> None:
        self._w, self._certificate, self._name = w, certificate, w.function
        ratio, self._bracket, self._relation = (
            next(free_letters(x, w.short.taken)) for x in ("uzw", "BG", "QH")
        )
        self._symbols = {k: Ref(f"{ratio}_{place}") for place, k in enumerate(certificate.variables, 1)}
        self._formulas = Formulas(certificate, self._symbols, _DIGITS)
        self._empty = {
            k
            for k, each in certificate.variables.items()
            if each.slope is not None and each.quantity is not each.size
        }
        self.appendices: list[Appendix] = []

    def blocks(self, carried: bool = False) -> Iterator[Block]:
        w, certificate, formulas = self._w, self._certificate, self._formulas
        exact = f"The numbers below are known exactly, and are shown to {_DIGITS} digits. "
        yield Paragraph(
            ["" if certificate.general else exact, "Here a star marks a value at the equilibrium. Let"]
        )
        meanings = formulas.meanings.items()
        yield Equations([Equation(self._symbols[k], _with_totals(w, meaning)) for k, meaning in meanings])
        yield from self._balances()
        slopes = {k: each.slope for k, each in certificate.variables.items() if each.slope is not None}
        rows = [Equation(derivative(self._symbols[k]), formulas.sum(x)) for k, x in slopes.items()]
        yield Equations(rows, w.anchor("equation", "scaled"))
        if certificate.multiples:
            origin = "By the definitions" + (" and the totals" if certificate.totals else "")
            yield Paragraph(
                f"{origin}, {'each of these' if certificate.multiples[1:] else 'this'} is always 0:"
            )
            relations = enumerate(certificate.multiples, 1)
            yield Equations([Equation(self._zero(k), formulas.sum(each)) for k, (_, each) in relations])
        yield Paragraph("Each term of this function is at least 0, and is 0 at the equilibrium:")
        yield Equations([Equation(self._name, formulas.function)], w.anchor("equation", "lyapunov"))
        yield from self._derivative()
        if certificate.steps:
            yield Paragraph([Strong("LaSalle's step."), *self._lasalle()])
        if carried:
            yield Paragraph(
                ["From any other start the totals tend to those limits, and ", MARKUS, " applies."]
            )

    def _zero(self, number: int) -> Ref:
        return Ref(f"{self._relation}_{number}")

    def _balances(self) -> Iterator[Block]:
        certificate, formulas = self._certificate, self._formulas
        if certificate.general:
            yield Paragraph("At the equilibrium every derivative is 0:")
            yield from balances(self._w, certificate.equations)
            yield Paragraph("Solve these balance equations for some of the parameters:")
            values = {name: certificate.constants[name] for name in certificate.balances}
            yield Equations([Equation(name, formulas.coefficient(value)) for name, value in values.items()])
        else:
            state = certificate.state.items()
            values_: list[Sentence] = [(starred(x), " = ", formulas.coefficient(value)) for x, value in state]
            rest = ", and the other compartments are 0" if len(state) < len(certificate.equations) else ""
            yield Paragraph(["Every derivative is 0 where ", series(values_, most=99), f"{rest}."])
        held = [limit.total for limit in certificate.totals]
        fixed: Sentence = (", with ", series(held), " as at the equilibrium,") if held else ""
        yield Paragraph(["Then", fixed, " the equations become"])

    def _derivative(self) -> Iterator[Block]:
        w, certificate, formulas = self._w, self._certificate, self._formulas
        found = [each for pair in certificate.brackets.items() for each in self._brackets(*pair)]
        found += [formulas.sum(certificate.losses)] if certificate.losses else []
        brackets = {Ref(f"{self._bracket}_{k}"): each for k, each in enumerate(found, 1)}
        multiples = enumerate(certificate.multiples, 1)
        nothing = [formulas.sum(factor) * self._zero(k) for k, (factor, _) in multiples if factor]
        change = derivative(self._name)
        step = ("Differentiate ", w.anchors["lyapunov"].pointer, " along ", w.anchors["scaled"].pointer)
        read = {k for each in certificate.weights for k, power in enumerate(each.product) if power}
        read |= {k for each in certificate.weights for k, power in enumerate(each.factor) if power}
        sums = [self._symbols[k] for k, x in certificate.variables.items() if k in read and x.slope is None]
        chain: Sentence = (", and ", series(sums), " by the chain rule") if sums else ""
        whole: list[Block] = [
            Paragraph([step, chain, ". Collecting the products gives"]),
            Equations([Equation(change, add(*(-term for term in (*brackets, *nothing))))]),
            Paragraph("where"),
            Equations([Equation(name, bracket) for name, bracket in brackets.items()]),
        ]
        if certificate.length <= _LONGEST_IN_PLACE:
            yield from whole
        else:
            anchor = w.anchor("appendix", "brackets")
            self.appendices.append(Appendix(anchor, "The derivative of a Lyapunov function", whole))
            total = ("Then ", change, f" is minus a sum of {len(brackets)} brackets")
            hint = say(
                "{} prints them, and {} writes a program", Code("--latex"), Code("--certificate proof.py")
            )
            in_text = (total, f", from {certificate.length} products in all. ", hint, " that checks them.")
            yield Paragraph([total, ", which ", anchor.pointer, " lists."], in_text)
        losses: Sentence = (" ", [*brackets][-1], " has no negative term.") if certificate.losses else ""
        means = (
            f" In each {'other ' if losses else ''}bracket, what is subtracted is the geometric mean of the"
            " products that are added, weighted by their coefficients. That is at most their arithmetic mean,"
            " and equals it only if they are all equal."
        )
        zeros = "Besides the brackets there are only multiples of what is always 0. " if nothing else ""
        said = (zeros, "No bracket is negative.", losses, means if certificate.brackets else "")
        yield Paragraph([said, " So ", change, " ≤ 0."])

    def _brackets(self, head: Powers, products: Products) -> list[Expr]:
        formulas, means = self._formulas, plain_means(head, products)
        if means is None:
            alone = replace(self._certificate, brackets={head: products}, losses={})
            return Formulas(alone, self._symbols, _DIGITS).brackets
        found = []
        for weight, counts in means:
            added = [count * formulas.product(powers) for powers, count in counts.items()]
            total, mean = Num(sum(counts.values())), formulas.product(head)
            found.append(
                formulas.coefficient(weight) * add(*added, -(total if mean is ONE else total * mean))
            )
        return found

    def _lasalle(self) -> Iterator[Sentence]:
        yield (" Each solution stays in a set on which ", self._name, " is at most its initial value, and")
        yield (" that set is compact. Take a solution in it along which ", self._name, " is constant.")
        yield from map(self._step, self._certificate.steps)
        yield say(
            " So it is the equilibrium. By {}, every solution tends to it, and it is stable.", INVARIANCE
        )
        if followers := self._certificate.followers:
            yield (" That leaves ", several(followers, most=99), ". ")
            yield "Its equation" if len(followers) == 1 else "The equation of each in turn"
            yield " is linear, with an inflow and a positive rate of loss that converge, so it converges too."

    def _step(self, step: Step) -> Sentence:
        found = self._at_rest(step.products)
        if step.reason == "brackets":
            return (" Every bracket is 0, so ", found, ".") if step.products else ""
        if step.reason == "relation":
            relation = self._zero(1) if len(self._certificate.multiples) == 1 else None
            return (" Then ", (relation, " = 0") if relation else "a relation above", " gives ", found, ".")
        if step.source is not None:
            return (" The derivative of ", self._formulas.product(step.source), " is then 0, so ", found, ".")
        words = " The equation of {} is then linear, and its only solution that is bounded in the past is {}."
        return say(words, self._formulas.product(step.products[0]), found)

    def _at_rest(self, products: Iterable[Powers]) -> Sentence:
        def value(powers: Powers) -> str:
            return " = 0" if any(powers[k] for k in self._empty) else " = 1"

        return series([(self._formulas.product(powers), value(powers)) for powers in products], most=99)


def _with_totals(w: Writer, formula: Expr) -> Expr:
    """With each population's name for the sum of its members."""
    totals: dict[frozenset[Expr], Expr] = {}
    for name, population in w.setting.system.populations.items():
        totals |= {frozenset(map(mark, population.members)): mark(name) for mark in (Ref, starred)}
    sums = (
        node for node in nodes([formula]) if isinstance(node, Sum) and len(set(node.terms)) == len(node.terms)
    )
    return substitute(formula, {x: totals[key] for x in sums if (key := frozenset(x.terms)) in totals})


def balances(w: Writer, equations: Mapping[str, Expr]) -> Iterator[Block]:
    system = w.setting.system
    stars = stars_for((*system.compartments, *system.populations))
    changes = (w.setting.derivatives.get(name, change) for name, change in equations.items())
    yield from w.display([Equation(ZERO, substitute(change, stars)) for change in changes], "balances")
