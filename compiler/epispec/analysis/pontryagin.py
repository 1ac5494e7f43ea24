"""Pontryagin's conditions for a control problem, as a paper would print them.

Forces and totals keep their names. The chain rule goes through them, so the terms from a live total in a
denominator are there. Only our own formulas are used: nothing here loads SymPy.
"""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import count
from typing import Literal, NamedTuple

from epispec.expression import nodes as n
from epispec.expression.derivative import derivative, gradient
from epispec.expression.nodes import ONE, ZERO, Expr, Ref, add
from epispec.expression.terms import is_negative
from epispec.expression.walk import fold, names, nodes, spliced, substitute, tidied
from epispec.names import split_element

_LETTERS = ("lambda", "psi", "xi", "zeta", "eta", "costate")


class Transfer(NamedTuple):
    """A flow's total, with the state that it takes from and those that it adds to."""

    total: Expr
    source: str | None
    targets: tuple[str, ...]


@dataclass(frozen=True)
class Characterisation:
    """How the Hamiltonian's least value picks one control.

    `slope` is the Hamiltonian's derivative by it. If the Hamiltonian is quadratic in it, that is
    `curvature * control - pull`.
    """

    kind: Literal["quadratic", "linear", "implicit"]
    slope: Expr
    curvature: Expr = ZERO
    pull: Expr = ZERO

    @property
    def stationary(self) -> Expr:
        return tidy(self.pull / self.curvature)


@dataclass(frozen=True)
class Conditions:
    costates: Mapping[str, Ref]  # the adjoint variable of each state
    hamiltonian: Expr
    adjoints: Mapping[str, Expr]  # the rate of change of each state's adjoint variable
    ends: Mapping[str, Expr]  # its value at the last time
    controls: Mapping[str, Characterisation]
    brackets: Mapping[str, tuple[Ref, Expr]]  # for a force that many flows use: a short name for its factor

    def spelled_out(self, formula: Expr) -> Expr:
        return substitute(formula, dict(self.brackets.values()))


def costates_for(states: Sequence[str], taken: Iterable[str]) -> dict[str, Ref]:
    """`lambda_S`, or another letter throughout if the model has such a name itself."""
    used = {split_element(name)[0] for name in taken}
    bases = {split_element(state)[0] for state in states}
    letter = next((each for each in _LETTERS if not any(f"{each}_{base}" in used for base in bases)), None)
    letter = letter or "costate" + "_" * max(map(len, used))
    return {state: Ref(f"{letter}_{state}") for state in states}


def worth(transfer: Transfer, costates: Mapping[str, Ref]) -> Expr:
    """What one unit of a flow adds to the objective."""
    lost = -costates[transfer.source] if transfer.source and transfer.source in costates else ZERO
    return add(*(costates[target] for target in transfer.targets if target in costates), lost)


def conditions(
    transfers: Sequence[Transfer],
    definitions: Mapping[str, Expr],
    costs: tuple[Expr, Expr],
    costates: Mapping[str, Ref],
    controls: Sequence[str],
    taken: Iterable[str],
) -> Conditions:
    """`costs` are the running and the terminal one. Each definition comes after those that it reads."""
    running, terminal = costs
    terms = [(running, ONE), *((each.total, worth(each, costates)) for each in transfers)]
    chain = _Chain(definitions, {*costates, *controls})
    direct, brackets, used = chain.partials(terms), {}, set(taken)
    short = (Ref(f"B_{number}") for number in count(1) if f"B_{number}" not in used)
    for name, formula in definitions.items():
        if len(direct.get(name, [])) > 1 and len(names(formula)) > 1:
            brackets[name] = next(short), tidy(add(*direct[name]))
            direct[name] = [brackets[name][0]]
    slopes, final = chain.totals(direct), chain.totals(chain.partials([(terminal, ONE)]))
    named = {**definitions, **{ref.name: formula for ref, formula in brackets.values()}}
    return Conditions(
        costates,
        add(running, *(tidy(total * factor) for total, factor in terms[1:])),
        {state: tidy(add(*(-term for term in slopes.get(state, [])))) for state in costates},
        {state: tidy(add(*final.get(state, []))) for state in costates},
        {name: _characterised(name, tidy(add(*slopes.get(name, []))), named) for name in controls},
        brackets,
    )


class _Chain:
    """Derivatives by the variables, through definitions that keep their names."""

    def __init__(self, definitions: Mapping[str, Expr], variables: set[str]) -> None:
        self._through: dict[str, dict[str, Expr]] = {name: {name: ONE} for name in variables}
        for name, formula in definitions.items():
            parts: dict[str, list[Expr]] = {}
            formula = tidy(formula)
            for inner, slope in self._slopes(formula).items():
                named = substitute(slope, {formula: Ref(name)}) if formula.children else slope
                for variable, share in self._through[inner].items():
                    parts.setdefault(variable, []).append(named * share)
            if parts:
                self._through[name] = {variable: tidy(add(*shares)) for variable, shares in parts.items()}

    def _slopes(self, formula: Expr) -> dict[str, Expr]:
        found = gradient(formula).items()
        return {ref.name: slope for ref, slope in found if isinstance(ref, Ref) and ref.name in self._through}

    def partials(self, terms: Iterable[tuple[Expr, Expr]]) -> dict[str, list[Expr]]:
        """The terms of the derivatives of a sum of products, whose second factors count as constant."""
        direct: dict[str, list[Expr]] = {}
        for formula, factor in terms:
            for name, slope in self._slopes(tidy(formula)).items():
                direct.setdefault(name, []).append(slope * factor)
        return direct

    def totals(self, direct: Mapping[str, list[Expr]]) -> dict[str, list[Expr]]:
        """From the derivatives by every name, those by the variables alone."""
        found = {name: list(parts) for name, parts in direct.items() if name in self._through[name]}
        for name, parts in direct.items():
            for variable, share in self._through[name].items():
                if variable != name:
                    found.setdefault(variable, []).extend(parts if share is ONE else [share * add(*parts)])
        return found


def _characterised(name: str, slope: Expr, definitions: Mapping[str, Expr]) -> Characterisation:
    control = Ref(name)
    holding: dict[Expr, Expr] = {}
    for defined, formula in definitions.items():
        if any(Ref(inner) in holding or inner == name for inner in names(formula)):
            holding[Ref(defined)] = substitute(formula, holding)
    slope = tidy(substitute(slope, holding))
    if name not in names(slope):
        return Characterisation("linear", slope)
    curvature = tidy(derivative(slope, control))
    if name in names(curvature, *(node for node in nodes([slope]) if isinstance(node, n.Compare))):
        return Characterisation("implicit", slope)
    pull = tidy(_opposite(tidy(substitute(slope, {control: ZERO}))))
    return Characterisation("quadratic", slope, curvature, pull)


def _opposite(formula: Expr) -> Expr:
    return add(*(-term for term in formula.terms)) if isinstance(formula, n.Sum) else -formula


def tidy(formula: Expr) -> Expr:
    """The same value with sums and products flat, numbers multiplied out, and minus signs absorbed."""
    return fold(formula, _tidied)


def _tidied(node: Expr, children: list[Expr]) -> Expr:
    node = tidied(node, children)
    if isinstance(node, n.Sum):
        terms = spliced(n.Sum, *node.terms)
        first = next((at for at, term in enumerate(terms) if not is_negative(term)), 0)
        return add(terms[first], *terms[:first], *terms[first + 1 :]) if len(terms) == 2 else add(*terms)
    if isinstance(node, n.Product | n.Neg | n.Div):
        return _product(node)
    return node


def _product(node: Expr) -> Expr:
    if isinstance(node, n.Div):
        (above, top), (below, bottom) = _split(node.numerator), _split(node.denominator)
        inner = [factor for factor in top if isinstance(factor, n.Div)]  # (a/N) / c is a / (c*N)
        top = [factor.numerator if isinstance(factor, n.Div) else factor for factor in top]
        bottom += [fraction.denominator for fraction in inner]
        bottom = [factor**times for factor, times in Counter(bottom).items()]
        if below and (above / below).is_integer():
            above, below = above / below, 1
        negative, top = _absorbed((above < 0) != (below < 0), top)
        parts = n.multiply(n.Num(abs(above)), *top), n.multiply(n.Num(abs(below)), *bottom)
        value = n.divide(*parts, node.guarded or any(fraction.guarded for fraction in inner))
    else:
        number, factors = _split(node)
        negative, factors = _absorbed(number < 0, factors)
        value = _with_one_bar([n.Num(abs(number)), *factors])
    return -value if negative else value


def _with_one_bar(factors: list[Expr]) -> Expr:
    """The product, with `1/N * a * (x - y)` as `a/N * (x - y)`."""
    inverse = next((f for f in factors if isinstance(f, n.Div) and f.numerator is ONE), None)
    if inverse is None:
        return n.multiply(*factors)
    factors.remove(inverse)
    last = [factors.pop()] if isinstance(factors[-1], n.Sum) else []
    return n.multiply(n.divide(n.multiply(*factors), inverse.denominator, inverse.guarded), *last)


def _split(formula: Expr) -> tuple[float, list[Expr]]:
    """A product's number, with its sign, and its other factors."""
    number, factors, waiting = 1.0, [], [formula]
    while waiting:
        match factor := waiting.pop():
            case n.Num(value) if 1e-100 < abs(number * value) < 1e100 or not value:
                number = float(f"{number * value:.15g}") if abs(number) != 1 else number * value
            case n.Neg(operand):
                number = -number
                waiting.append(operand)
            case n.Product(inner):
                waiting += reversed(inner)
            case _:
                factors.append(factor)
    return number, factors


def _absorbed(negative: bool, factors: list[Expr]) -> tuple[bool, list[Expr]]:
    """-(a - b) is b - a. Only the last factor is turned, which is where the adjoint variables are."""
    last = factors[-1] if factors else None
    if not negative or not isinstance(last, n.Sum) or not any(map(is_negative, last.terms)):
        return negative, factors
    if any(isinstance(term, n.Num) for term in last.terms):  # 1 - p reads best as it is
        return negative, factors
    turned = [_product(-term) for term in last.terms]
    return False, [*factors[:-1], _tidied(n.Sum(tuple(turned)), turned)]
