"""Telling whether two formulas are the same, exactly and without expanding them.

A fingerprint is a formula's value modulo a large prime, with each name at an arbitrary number and each
function replaced by a hash of its arguments. Rearranged sums, products and quotients get the same one.
Formulas that differ, by however small a term, share one with a chance of about their degree in 10^38.
"""

import hashlib
from collections.abc import Mapping
from fractions import Fraction
from functools import reduce

from epispec.expression import nodes as n
from epispec.expression.functions import BuiltIn, Profile, built_in
from epispec.expression.walk import fold

_PRIME = 2**127 - 1


def exact(number: n.Num) -> Fraction:
    """The decimal that a number prints as."""
    return Fraction(repr(number.value))


class Fingerprints:
    """Call it with a formula. `shorthand` is read through, in its order; the name `empty` is taken as 0."""

    def __init__(self, shorthand: Mapping[str, n.Expr] | None = None, empty: str | None = None) -> None:
        self._memo: dict[n.Expr, int] = {}
        self._limiting = empty is not None
        if empty is not None:
            self._memo[n.Ref(empty)] = 0
        for name, formula in (shorthand or {}).items():
            self._memo[n.Ref(name)] = self(formula)

    def __call__(self, formula: n.Expr) -> int:
        return fold(formula, self._visit, self._memo)

    def _visit(self, node: n.Expr, parts: list[int]) -> int:
        match node:
            case n.Num():
                return _quotient(*exact(node).as_integer_ratio())
            case n.Sum():
                return sum(parts) % _PRIME
            case n.Neg():
                return -parts[0] % _PRIME
            case n.Product() | n.Logic("and"):
                return _product(parts)
            case n.Logic():  # `or` and `not`, of truths that count as 1 and 0
                none = _product([1 - part for part in parts])
                return none if node.operator == "not" else (1 - none) % _PRIME
            case n.If():
                return (parts[0] * parts[1] + (1 - parts[0]) * parts[2]) % _PRIME
            case n.Div() if not parts[1] and not self._limiting:
                return _hashed("/0", parts[0])
            case n.Div():
                return _quotient(*parts)
            case n.Power():
                return self._power(*parts)
            case n.Call():
                return self._call(built_in(node), parts)
            case n.Compare(operator):
                return _hashed(operator, *parts)
            case n.Delayed():
                return _hashed("delay", *parts)
            case n.Initial(ref):
                return _hashed("initial", ref.name)
            case n.Symbol() | n.Pi():
                return _hashed(repr(node))
        raise n.UnknownNode(node)

    def _power(self, base: int, exponent: int) -> int:
        whole = exponent if exponent < _PRIME // 2 else exponent - _PRIME
        if base and abs(whole) <= 1000:
            return pow(base, whole, _PRIME)
        return 0 if not base and (self._limiting or 0 < whole <= 1000) else _hashed("^", base, exponent)

    def _call(self, function: BuiltIn, parts: list[int]) -> int:
        if function.exact and parts[0] == function.exact[0]:
            return function.exact[1]
        vanishes = not all(parts) if function.profile is Profile.LEAST else not any(parts)
        return 0 if self._limiting and function.chooses and vanishes else _hashed(function.name, *parts)


def _product(parts: list[int]) -> int:
    return reduce(lambda left, right: left * right % _PRIME, parts, 1)


def _quotient(numerator: int, denominator: int) -> int:
    if denominator % _PRIME == 0:
        return numerator and _hashed("/0", numerator)
    return numerator * pow(denominator, -1, _PRIME) % _PRIME


def _hashed(*parts: str | int) -> int:
    return int.from_bytes(hashlib.blake2b(repr(parts).encode(), digest_size=24).digest()) % _PRIME
