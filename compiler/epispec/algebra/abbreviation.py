"""A long polynomial, rewritten in names that stand for other polynomials.

With k = mu + gamma, any P is k*Q + R, where R lacks mu or lacks gamma. The division that leaves the
shortest factors is taken, and Q and R are treated in the same way. So the result always equals P.
"""

from collections.abc import Iterator, Mapping

from epispec.algebra.budget import Inexact
from epispec.algebra.enclosure import atoms
from epispec.algebra.rational import Poly, Ratio, Ring, coefficients, readable, substituted, variables_of
from epispec.expression import nodes as n
from epispec.expression.terms import gains_first, is_negative, turned
from epispec.expression.walk import flattened, size

_MOST_TERMS = 400
_MOST_DIVISIONS = 2500  # for one formula
_TRIED = 2  # of the divisions of one polynomial


def abbreviated(total: n.Expr, meanings: Mapping[n.Ref, n.Expr]) -> n.Expr:
    """A formula that equals `total` once each name is given its meaning, and is no longer."""
    try:
        leaves = list(atoms(total))
        usable = {name: meaning for name, meaning in meanings.items() if set(atoms(meaning)) <= set(leaves)}
        ring = Ring(leaves)
        ratios = {name: ring.ratio(meaning) for name, meaning in usable.items()}
        known = {name: ratio.top for name, ratio in ratios.items() if ratio and ratio.bottom.is_one()}
        whole = ring.ratio(total)
        if not known or not whole.bottom.is_one() or len(whole.top) > _MOST_TERMS:
            return total
        short = _Division(ring, known).written(whole.top)
        is_turned = isinstance(short, n.Neg) and isinstance(short.operand, n.Sum)
        return min(total, turned(-short) if is_turned else short, key=size)
    except (Inexact, ZeroDivisionError):
        return total


class _Division:
    def __init__(self, ring: Ring, known: Mapping[n.Ref, Poly]) -> None:
        self._ring, self._known = ring, known
        self._names = {str(readable(poly)): name for name, poly in reversed(list(known.items()))}
        self._memo: dict[str, n.Expr] = {}
        self._left = _MOST_DIVISIONS

    def written(self, poly: Poly) -> n.Expr:
        if len(poly) <= 1:
            return self._ring.expr(poly)
        plain, parts = poly, []
        for factor, power in poly.factor()[1]:
            if len(factor) > 1:
                name = self._names.get(str(readable(factor)))
                base = self._known[name] if name else readable(factor)
                plain /= base**power
                parts.append((name or self._irreducible(base)) ** int(power))
        return _product(self._ring.expr(plain), *sorted(parts, key=lambda x: (size(x), repr(x))))

    def _irreducible(self, poly: Poly) -> n.Expr:
        key = str(poly)
        if key not in self._memo:
            forms = [self._ring.expr(poly)]
            ranked = sorted(self._divisions(poly), key=lambda x: self._length(x[1]) + self._length(x[2]))
            for name, quotient, rest in ranked[:_TRIED]:
                parts = [_product(name, self.written(quotient)), *flattened(self.written(rest), n.Sum)]
                forms.append(gains_first(parts))
            self._memo[key] = min(forms, key=size)
        return self._memo[key]

    def _divisions(self, poly: Poly) -> Iterator[tuple[n.Expr, Poly, Poly]]:
        present = variables_of(poly)
        divisors: list[tuple[n.Expr, Poly]] = list(self._known.items())
        divisors += [(self._ring.leaves[k], self._ring.context.gen(k)) for k in sorted(present)]
        for name, divisor in divisors:
            if variables_of(divisor) <= present and self._left > 0:
                for rest in _remainders(poly, divisor):
                    self._left -= 1
                    if len(rest) < len(poly):
                        yield name, (poly - rest) / divisor, rest

    def _length(self, poly: Poly) -> int:
        """Of its factors, with a name for each that has one."""
        return sum(
            1 if str(readable(factor)) in self._names else sum(sum(powers) or 1 for powers in factor.monoms())
            for factor, _ in poly.factor()[1]
        )


def _remainders(poly: Poly, divisor: Poly) -> Iterator[Poly]:
    parts = {variable: coefficients(divisor, variable) for variable in sorted(variables_of(divisor))}
    linear = {k: part for k, part in parts.items() if len(part) == 2 and part[1].is_constant()}
    for variable, (rest, slope) in linear.items():
        yield substituted(poly, variable, Ratio.of(-rest / slope))
    if not linear:
        yield poly % divisor


def _product(*parts: n.Expr) -> n.Expr:
    signs = list(map(is_negative, parts))
    factors = [
        x
        for part, turn in zip(parts, signs, strict=True)
        for x in flattened(-part if turn else part, n.Product)
    ]
    product = n.multiply(*sorted(factors, key=lambda x: (not isinstance(x, n.Num), isinstance(x, n.Sum))))
    return -product if sum(signs) % 2 else product
