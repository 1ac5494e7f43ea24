"""What a model is made of, and the models that can be made from it."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from epispec.diagnostics import fault
from epispec.frontend.review import Review, review
from epispec.model.pictures import Pictures
from epispec.result import Result

if TYPE_CHECKING:
    import networkx

    from epispec.analysis.equations import Equations
    from epispec.system.difference import Difference


class Structure(Pictures, Result):
    """What a model is made of, and the models that can be made from it."""

    def variant(self, name: str) -> Self:
        """The model with this variant applied. `"nets+vaccine"` applies both, in that order."""
        return type(self)(self._version.variant(name))

    def set(self, values: Mapping[str, Any] | None = None, /, **named: Any) -> Self:
        """The model with other parameters, initial values, definitions or forces.

        A value is a number in the declared unit, a list, or text as a spec has it (`"2 weeks"`,
        `"beta / 2"`). Names that Python won't take as keywords go in a dictionary: `set({"S[child]": 10})`.
        """
        return type(self)(self._version.set({**(values or {}), **named}))

    def expanded(self) -> Self:
        """The same model with its indices written out, so that its graph and equations show every element."""
        return type(self)(replace(self._version, flat=True))

    def expand(self, folder: str | os.PathLike[str] = ".") -> str:
        """The text of a plain spec that gives the same run.

        Variants, settings, `stratify`, `combine`, `scale`, groups, stages and branches are written out, and
        indices stay. A series' file is named as a spec in `folder` would name it.
        """
        from epispec.frontend.draws import built_upon
        from epispec.frontend.plain_priors import with_plain_priors
        from epispec.frontend.writer import spec_text

        built = self._version.built
        outdated = built_upon(self._version.steps, built.system)
        system = with_plain_priors(self._version)
        if any(piece.part_of for given in system.dfe.values() for piece in given.pieces):
            from epispec.analysis.r0.plain_dfe import with_plain_dfe

            system = with_plain_dfe(system)
        return spec_text(system, built.scope.files, Path(folder), outdated)

    @property
    def graph(self) -> networkx.MultiDiGraph:
        """Compartments as nodes and flows as edges. Entries come from `"(in)"`, and exits go to `"(out)"`.

        A node has `meaning`, `population` and `indices`. An edge has `rate` (as the spec writes it),
        `total` (the whole flow), `counter` and `meaning`. The graph is a copy, and yours to change.
        """
        from epispec.system.graph import plain_graph

        return plain_graph(self._system)

    def check(self) -> Review:
        """The warnings for this model, and any errors in its variants."""
        return review(self._version)

    def equations(self, *, proportions: bool = False) -> Equations:
        """dX/dt for each compartment, as a dictionary of SymPy formulas in compartments, parameters and t.

        With `proportions` they are those of the shares, such as `s` for S/N, and then that of each total.
        """
        from epispec.analysis.equations import Equations

        return Equations(self._system, proportions)

    def diff(self, other: Structure) -> Difference:
        """The compartments, flows and values in which `other` differs from this model."""
        from epispec.system.difference import difference

        if not isinstance(other, Structure):
            raise fault("E005", "diff compares two models", hint=f"write diff(epispec.load({other!r}))")
        return difference(self._system, other._system)

    def to_json(self) -> dict[str, Any]:
        """What `epispec check --json` prints."""
        return self.check().to_json()

    def _document(self) -> list[Any]:
        from epispec.views.results import summary

        return summary.document(self._system)

    def _repr_html_(self) -> str:
        """A notebook prefers HTML to a picture, so the diagram goes above the tables."""
        return (self._repr_svg_() or "") + super()._repr_html_()

    def __repr__(self) -> str:
        system = self._system
        return f"<epispec.Model {system.name}{system.variant and ', variant '}{system.variant}>"
