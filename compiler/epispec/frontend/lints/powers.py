"""Linear equations in the unknown powers of one dimension, solved as they come."""

from fractions import Fraction
from typing import TypeAlias

from epispec.system.units import combined

Power: TypeAlias = dict[str, Fraction]
"""A weighted sum of unknowns. The weight of KNOWN is its constant part."""

KNOWN = ""
_MOST_UNKNOWNS = 30  # a longer equation is dropped, which can only make us quieter


def power(value: Fraction | int) -> Power:
    return {KNOWN: Fraction(value)} if value else {}


class Equations:
    def __init__(self) -> None:
        self._solved: dict[str, Power] = {}

    def reduced(self, value: Power) -> Power | None:
        """In the unknowns that are still free; None if that is too long to be of use."""
        for _ in range(4 * _MOST_UNKNOWNS):
            if len(value) > _MOST_UNKNOWNS:
                break
            if self._solved.keys().isdisjoint(value):
                return value
            value = combined(
                *((self._solved.get(name, {name: Fraction(1)}), share) for name, share in value.items())
            )
        return None

    def known(self, value: Power) -> Fraction | None:
        found = self.reduced(value)
        return None if found is None or found.keys() - {KNOWN} else found.get(KNOWN, Fraction(0))

    def require(self, value: Power, wanted: Power) -> Fraction:
        """Learn that the two are equal. If they can't be, say by how much `value` is too high."""
        gap = self.reduced(combined((value, 1), (wanted, -1))) or {}
        unknown = next((name for name in gap if name != KNOWN), None)
        if unknown is None:
            return gap.get(KNOWN, Fraction(0))
        self._solved[unknown] = {
            name: -share / gap[unknown] for name, share in gap.items() if name != unknown
        }
        return Fraction(0)
