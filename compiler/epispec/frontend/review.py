"""What `check` finds in a model and its variants."""

import math
from collections.abc import Container, Iterable, Iterator
from dataclasses import dataclass, field, replace

from epispec import limits
from epispec.diagnostics import Diagnostic, Place, SpecError
from epispec.frontend.lints import warnings_for
from epispec.frontend.version import Version
from epispec.result import Result
from epispec.system.core import System
from epispec.system.values import start_values

_MOST_FAULTY = 20
# What a variant leaves unused or unfilled in its base is no slip.
_LEFT_IDLE = ("W107", "W108", "W109", "W131")


@dataclass(frozen=True)
class Review(Result):
    """`diagnostics` holds the model's warnings, and the errors and warnings of its variants."""

    diagnostics: tuple[Diagnostic, ...]
    variants: list[str]
    system: System = field(repr=False)

    @property
    def compartments(self) -> list[str]:
        return [name for quantity in self.system.compartments.values() for name in quantity.element_names()]

    @property
    def parameters(self) -> dict[str, float | None]:
        """Each value in the model's time, as formulas need it; None where there is none."""
        values = start_values(self.system)
        return {
            element: value if math.isfinite(value) else None
            for name, quantity in self.system.parameters.items()
            for element, value in quantity.by_element(values[name]).items()
        }


def review(version: Version, variants: Container[str] | None = None) -> Review:
    """`variants` are those to check, if not all."""
    found = warnings_for(version)
    if not version.applied and not version.is_alone:
        found += _in_variants(version, variants, {(warning.code, warning.place) for warning in found})
    return Review(tuple(dict.fromkeys(found)), list(version.variants), version.built.system)


def _in_variants(
    version: Version, chosen: Container[str] | None, known: set[tuple[str, Place | None]]
) -> Iterator[Diagnostic]:
    base, spent, faulty = 200 + _length(version.steps), 0, 0
    for name, variant in version.spec.variants.items():
        if chosen is not None and name not in chosen:
            continue
        if spent > limits.CHECKED_CHARACTERS or faulty >= _MOST_FAULTY:
            hint = f"check each of them on its own, with --variant {name}"
            yield Diagnostic(
                "W116", f"{name} and the variants after it were not checked", variant.name.place, hint
            )
            return
        try:
            varied = version.variant(name)
        except SpecError as error:
            spent, faulty = spent + base, faulty + 1
            yield from error.diagnostics
            continue
        spent += base + _length(varied.steps[len(version.steps) :])
        lines = {_line(getattr(statement, "place", None)) for statement in variant.statements}
        for warning in warnings_for(varied):
            if _line(warning.place) in lines:
                yield warning
            elif warning.code not in _LEFT_IDLE and (warning.code, warning.place) not in known:
                yield replace(warning, message=f"in the variant {name}, {warning.message}")
            else:
                continue
            known.add((warning.code, warning.place))


def _length(steps: Iterable[object]) -> int:
    places = (getattr(step, "place", None) for step in steps)
    return sum(20 + (place.end - place.start if place else 0) for place in places)


def _line(place: Place | None) -> object:
    return (place.source, place.line) if place else object()
