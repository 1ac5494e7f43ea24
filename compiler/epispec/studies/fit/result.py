"""What a fit gives."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from epispec.analysis.r0.periodic.generation import is_periodic
from epispec.expression.evaluate import Array
from epispec.expression.nodes import Expr
from epispec.files import write_whole
from epispec.frontend.version import Version
from epispec.result import Plottable
from epispec.studies.destination import check_destination
from epispec.studies.fit.bands import Curve, curves, predictive_curves
from epispec.studies.fit.cautions import product_of
from epispec.studies.fit.intervals import Estimated, Intervals
from epispec.studies.fit.optimum import Optimum
from epispec.studies.fit.search import Search
from epispec.studies.fit.unknowns import Span
from epispec.studies.sequel import closing_lines


@dataclass(frozen=True, eq=False)
class Working:
    optimum: Optimum
    found: Intervals
    search: Search

    @property
    def products(self) -> list[tuple[Expr, Estimated]]:
        """What the data does determine, of the unknowns that it can't tell apart."""
        return [
            (product_of(self.optimum.problem.unknowns.names, tangle.powers), self.found.products[at])
            for at, tangle in enumerate(self.optimum.tangles)
            if tangle.powers is not None
        ]

    @property
    def curves(self) -> list[Curve]:
        return curves(self.optimum)

    def predictive_curves(self, points: Array) -> list[Curve]:
        return predictive_curves(self.optimum.problem, points)

    @property
    def is_periodic(self) -> bool:
        """Whether its R0 is the periodic one."""
        return is_periodic(self.optimum.problem.system)


@dataclass(frozen=True, eq=False)
class Fit(Plottable):
    """Estimates and their 95% intervals, in declared units.

    An interval is None where the data doesn't determine the value, and has an infinite end where it sets no
    limit. `unidentifiable` holds the groups that the data can't tell apart, and `cautions` says in words what
    can't be trusted. `dispersion` is the k of a negative binomial, whose variance is m + m^2 / k.
    """

    estimates: Mapping[str, float]
    intervals: Mapping[str, Span | None]
    r0: float | None
    r0_interval: Span | None
    loss: str
    objective: float
    aic: float | None
    dispersion: float | None
    unidentifiable: tuple[tuple[str, ...], ...]
    cautions: tuple[str, ...]
    _version: Version = field(repr=False)
    working: Working = field(repr=False)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a spec that extends the original, and sets the estimates."""
        check_destination(self._version, Path(path))
        how = "as the spec observes it" if self.loss == "observe" else f"with --loss {self.loss}"
        lines = self._settings(
            Path(path), f"Fitted to {self._source} {how}; the objective is {self.objective:.8g}"
        )
        lines += closing_lines(self._version.set(self.estimates))
        write_whole(path, "\n".join(lines) + "\n", self._inputs)

    @property
    def _source(self) -> str:
        return quotable(Path(self.working.optimum.problem.observations.source).name)

    @property
    def _inputs(self) -> list[Path]:
        data = self.working.optimum.problem.observations.file
        return [*self._version.spec.files, *([data] if data else [])]

    def _settings(self, path: Path, heading: str) -> list[str]:
        lines = [
            f"# {heading}.",
            *(f"# {quotable(caution)}" for caution in self.cautions),
            f"extends {self._version.reference(path.parent)}",
            "",
        ]
        lacking = "not determined by the data" if self.working.found.method == "profile" else "no interval"
        for one in (one for one in self.working.optimum.problem.unknowns.each if not one.is_nuisance):
            span = self.intervals[one.name]
            remark = f"95% interval {span[0]:.6g} to {span[1]:.6g}" if span else lacking
            unit = f" {one.quantity.unit}" if one.quantity.unit else ""
            (setting,) = self._version.set({one.name: self.estimates[one.name]}).settings[-1:]
            cite = f' cite "fitted to {self._source}"' if one.quantity.kind == "parameter" else ""
            lines.append(f"set {setting}{unit}{cite}  # {remark}")
        return lines


def quotable(text: str) -> str:
    """A spec's strings and comments have no escapes."""
    return "".join(letter if letter.isprintable() and letter not in '"“”„' else " " for letter in text)
