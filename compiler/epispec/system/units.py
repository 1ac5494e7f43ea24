"""Units of time."""

from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import TypeVar

from epispec.expression.nodes import Expr, Num
from epispec.expression.terms import collected

Base = TypeVar("Base")
DAYS = {
    "hour": Fraction(1, 24),
    "day": Fraction(1),
    "week": Fraction(7),
    "month": Fraction(365, 12),
    "year": Fraction(365),
}


@dataclass(frozen=True)
class Unit:
    """`weeks` (power 1) or `per week` (power -1), in a model whose time is counted in `time`."""

    name: str
    power: int
    time: str

    @cached_property
    def ratio(self) -> Fraction:
        return (DAYS[self.name] / DAYS[self.time]) ** self.power

    @property
    def factor(self) -> float:
        """A number in this unit, times this, is in the model's time."""
        return float(self.ratio)

    def converted(self, value: Expr) -> Expr:
        """`value` in the model's time, exactly."""
        return value * Num(self.ratio.numerator) / Num(self.ratio.denominator)

    def __str__(self) -> str:
        return f"per {self.name}" if self.power < 0 else f"{self.name}s"


def combined(*parts: tuple[Mapping[Base, Fraction] | None, Fraction | int]) -> dict[Base, Fraction]:
    """The powers in a product, from those in each factor and the power that it is raised to."""
    return collected(
        (base, times * power) for powers, times in parts for base, power in (powers or {}).items()
    )
