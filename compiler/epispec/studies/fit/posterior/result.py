"""What `fit --posterior` gives."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from epispec.diagnostics import from_extra, listed, notify
from epispec.expression.evaluate import Array
from epispec.files import write_whole
from epispec.frontend.requests import solved_elements
from epispec.guard import check_output
from epispec.simulation.solving_again import solved_again
from epispec.studies.destination import check_destination
from epispec.studies.fit.posterior.judging import Summary
from epispec.studies.fit.posterior.sampler import CHAINS, Sampled
from epispec.studies.fit.result import Fit, quotable
from epispec.studies.sequel import closing_lines, written_results
from epispec.system.priors import priors_of
from epispec.system.values import element_of, find_element, start_values
from epispec.tables import csv_chunks


def draws_path(spec: Path) -> Path:
    return spec.with_name(f"{quotable(spec.stem)}_draws.csv")


@dataclass(frozen=True, eq=False)
class Posterior(Fit):
    """Joint draws, in declared units. `estimates` are their medians, and `intervals` hold their middle 95%.

    `posterior` and `draws` have each unknown, and R0. `only_prior` names those that the data has not moved.
    """

    posterior: Mapping[str, Summary]
    draws: Mapping[str, Array] = field(repr=False)
    converged: bool
    only_prior: tuple[str, ...]
    sampled: Sampled = field(repr=False)

    @property
    def points(self) -> Array:
        """The draws in the coordinates of the search."""
        unknowns = self.working.optimum.problem.unknowns
        return unknowns.point(np.column_stack([self.draws[name] for name in unknowns.names]))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a spec that extends the original and sets the medians, and beside it the draws."""
        spec, table = Path(path), draws_path(Path(path))
        check_destination(self._version, spec)
        check_output(spec, self._inputs)
        lines = self._settings(spec, f"Medians of {len(self.points):,} draws from the posterior")
        draws, closing = [f'draws "{table.name}"'], closing_lines(self._version.set(self.estimates))
        solved = self._solved()
        # A `calibrate` below the draws is solved for each, but a plain value there would replace them.
        lines += closing + draws if solved else draws + closing
        columns = {name: self.draws[name] for name in self.estimates} | solved
        self._warn_of_held_priors()
        write_whole(table, csv_chunks(list(columns), list(columns.values())), self._inputs)
        write_whole(spec, "\n".join(lines) + "\n", self._inputs)

    def _warn_of_held_priors(self) -> None:
        solved = solved_elements(self._version.draft)
        priors = priors_of(self._version.system)
        if held := [name for name in priors if name not in self.estimates and name not in solved]:
            message = (
                f"this fit held {listed(held)} fixed, but studies of the new spec will draw from the prior,"
                " so their runs may not fit the data"
            )
            notify("W837", message, hint=f"add {held[0]} to --estimate, or take its prior out of the spec")

    def _solved(self) -> dict[str, Array]:
        """Where the new spec can't repeat `calibrate` or `start at`, each draw has their results."""
        problem, points = self.working.optimum.problem, self.points
        names = written_results(self._version.set(self.estimates))
        if not (solved := names and solved_again(problem.system, problem.unknowns.batch(points))):
            return {}
        values, found = start_values(solved.system, solved.values), {}
        for name in names:
            quantity, at = find_element(solved.system, name)
            found[name] = np.broadcast_to(
                element_of(values[quantity.name], at) / quantity.factor, len(points)
            )
        return found

    def to_arviz(self) -> Any:
        """The draws by chain, with the data, as ArviZ holds them."""
        arviz = from_extra("arviz", "arviz", "to_arviz() needs ArviZ")
        whole = len(self.points) // CHAINS * CHAINS
        groups = {
            "posterior": {name: x[:whole].reshape(-1, CHAINS).T for name, x in self.draws.items()},
            "observed_data": {x.column: x.values for x in self.working.optimum.problem.observations.series},
        }
        return arviz.from_dict(**groups) if arviz.__version__.startswith("0.") else arviz.from_dict(groups)
