"""The sections of a manuscript: which of a model's methods each calls."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial
from typing import TYPE_CHECKING

from epispec.analysis.r0.analysed import analysed
from epispec.analysis.stability.other_values import with_endemic_theorems
from epispec.analysis.stability.request import sub_model
from epispec.diagnostics import Error, listed
from epispec.dynamics.exit_rates import exit_rates
from epispec.expression.text import require_printable
from epispec.model import sections
from epispec.model.sections import MOST_LINEARISED, MOST_SEARCHED, Plan, up_to
from epispec.system.expand import expanded
from epispec.system.features import Feature
from epispec.views.render.document import Document, Paragraph, Theorem
from epispec.views.report.chapters import Chapters
from epispec.views.report.editing import notation_of
from epispec.views.report.section import Section
from epispec.views.results.shorthands import Shorthands

if TYPE_CHECKING:
    from epispec.analysis.stability.result import Stability
    from epispec.model.analyses import Analyses

_FROM_THE_REPORT = {
    "invasion": "Invasion",
    "sensitivity": "Sensitivity analysis",
    "bifurcation": "Bifurcation analysis",
    "run": "Numerical simulation",
}


class Manuscript:
    def __init__(self, model: Analyses) -> None:
        self._model, system = model, model._system
        self._size = system.size
        flat = expanded(analysed(system)) if self._size <= MOST_LINEARISED else system
        short = Shorthands(flat, exit_rates(flat))
        self._chapters, self.notation = Chapters(system, short), notation_of(system, short)

    def plans(self, until: float | str | None) -> Iterator[Plan]:
        yield Plan("model", "The model", self._the_model)
        r0 = Plan("r0", "The basic reproduction number", up_to(MOST_LINEARISED, "r0", self._reproduction))
        standard, diseases = {x.key: x for x in sections.standard_plans(until)}, self._model._system.diseases
        if self._model._system.order:  # the proofs that are written out are for ordinary equations
            yield from (r0, standard["equilibria"], standard["stability"])
        else:
            yield from self._with_proofs(r0)
        for key, title in _FROM_THE_REPORT.items():
            if key != "invasion" or len(diseases) > 1:
                yield Plan(key, title, standard[key].make)

    def _with_proofs(self, r0: Plan) -> Iterator[Plan]:
        proving = partial(up_to, MOST_LINEARISED, "stability")
        yield Plan("properties", "Positivity and boundedness", proving(self._properties))
        yield r0
        yield Plan("dfe", "Stability of the disease-free equilibrium", proving(self._disease_free))
        yield Plan("endemic", "Endemic equilibria", proving(self._endemic))
        diseases = self._model._system.diseases
        for number, disease in enumerate(diseases if len(diseases) > 1 else (), 1):
            make = up_to(MOST_SEARCHED, "stability --disease", partial(self._sub_model, disease))
            yield Plan(f"submodel{number}", f"The sub-model with {disease} alone", make)

    @cached_property
    def _stability(self) -> Stability:
        return with_endemic_theorems(self._model.stability())

    def _the_model(self, model: Analyses) -> Section:
        require_printable(*(flow.rate for flow in model._system.flows))
        diagram = None
        with suppress(Error):  # it is too large to draw
            diagram = sections.diagram(model).diagram
        return Section(
            self._chapters.model(analysed(self._model._system), diagram is not None), diagram=diagram
        )

    def _properties(self, _: Analyses) -> Section:
        return _with_theorems(self._chapters.properties(self._stability))

    def _reproduction(self, model: Analyses) -> Section:
        result = model.r0()
        return Section(self._chapters.reproduction(result), sections.of_result(result).findings)

    def _disease_free(self, model: Analyses) -> Section:
        if self._stability.working.has_imports:
            model.r0()  # its refusal says why this section doesn't apply
        return _with_theorems(self._chapters.disease_free(self._stability))

    def _endemic(self, model: Analyses) -> Section:
        if model._system.features[Feature.DELAY]:  # it has roots, and no theorems
            return up_to(
                MOST_SEARCHED, "equilibria", lambda _: sections.of_result(sections.long_run_equilibria(model))
            )(model)
        found = None
        with suppress(Error):  # the theorems stand without a list of the equilibria
            found = sections.long_run_equilibria(model) if self._size <= MOST_SEARCHED else None
        return _with_theorems(self._chapters.endemic(self._stability, found))

    def _sub_model(self, disease: str, model: Analyses) -> Section:
        system = sub_model(model._version, [disease])
        result = self._stability.diseases.get(disease)
        if result is None or result.working.system is None:
            result = model.stability(disease)
        result = with_endemic_theorems(result)
        return _with_theorems(self._chapters.sub_model(disease, system, result, model.r0(disease).value))


def with_reason(section: Section) -> Section:
    """A manuscript is silent about a section that it lacks, so the findings say why."""
    first = section.blocks[0] if section.blocks else None
    if section.applies or not isinstance(first, Paragraph):
        return section
    return replace(section, findings=[first.content])


def _with_theorems(blocks: Document) -> Section:
    titles = [block.title for block in blocks if isinstance(block, Theorem)]
    return Section(
        blocks, [f"Proved: {listed(titles)}." if titles else "There is no theorem."], applies=bool(blocks)
    )
