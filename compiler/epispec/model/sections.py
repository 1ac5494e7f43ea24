"""The sections of a report: which of a model's methods each calls, and with what."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING

from epispec.diagnostics import LACKS, Diagnostic, Error, held_notices, listed, notify, unexpected
from epispec.expression.nodes import Reproduction
from epispec.expression.sentence import Code, Sentence, leaves
from epispec.expression.text import require_printable
from epispec.frontend.lints import warnings_for
from epispec.model.choices import course_in_words, threshold_branches
from epispec.result import Result
from epispec.simulation.horizon import brief_courses, telling_horizon, telling_step
from epispec.simulation.run import Run, RunStopped
from epispec.views.render.document import Block, Bullets, Document, Heading, Matrix, Paragraph, Picture, Table
from epispec.views.render.layout import MOST_MATRIX_ROWS, entry_table
from epispec.views.report.section import Section
from epispec.views.results import odes, summary
from epispec.views.results.proportions import equations_document

if TYPE_CHECKING:
    from epispec.analysis.equilibria.find import Equilibria
    from epispec.model.analyses import Analyses

_MOST_ROWS, _PATHS = 200, 200
MOST_LINEARISED = 3000  # compartments
MOST_SEARCHED = 100


@dataclass(frozen=True)
class Plan:
    """How to make one section."""

    key: str
    title: str
    make: Callable[[Analyses], Section]

    def carried_out(self, model: Analyses) -> Section:
        """Even a bug in one analysis leaves the others their sections."""
        try:
            section = _noted(self.make, model)
        except Exception as error:
            failure = unexpected(error)
            notify("W732", f"'{self.title}' is left out of the report: {failure.message}", hint=failure.hint)
            section = _absent(f"This is left out: {failure.message}.")
        return replace(section, key=self.key, title=self.title)


def _noted(make: Callable[[Analyses], Section], model: Analyses) -> Section:
    """The section, or why there is none. A warning on the way qualifies its findings."""
    with held_notices() as met:
        try:
            section = make(model)
            blocks = [part for block in section.blocks for part in _ready(block)]
        except Error as error:
            return _absent(_why_not(error.diagnostics[0]))
    notes = dict.fromkeys(notice.message for notice in met)
    if not notes:
        return replace(section, blocks=blocks)
    note = f"Note: {listed(list(notes), most=4)}."
    findings: list[Sentence] = [[finding, " ", note] for finding in section.findings]
    return replace(section, blocks=[*blocks[:1], Paragraph(note), *blocks[1:]], findings=findings)


def _absent(reason: Sentence) -> Section:
    return Section([Paragraph(reason)], applies=False)


def up_to(most: int, command: str, make: Callable[[Analyses], Section]) -> Callable[[Analyses], Section]:
    """An analysis that would hold up the rest, if the model were large, is left to its own command."""

    def limited(model: Analyses) -> Section:
        size = model._system.size
        if size <= most:
            return make(model)
        reason = f"This is left out, because it is slow for a model of {size:,} compartments. Try "
        return _absent([reason, Code(f"epispec {command}"), "."])

    return limited


def _why_not(refusal: Diagnostic) -> str:
    message = refusal.message.rstrip(".")
    if refusal.code == "E040":
        return f"{message[0].upper()}{message[1:]}."
    if refusal.code in LACKS:
        return f"This does not apply, because the model has {message}."
    return f"{'This is left out' if refusal.code == 'E003' else 'This does not apply here'}: {message}."


def _ready(block: Block) -> Document:
    """A picture is drawn now, so that its faults are its section's. A very long table is cut short."""
    if isinstance(block, Picture):
        try:
            block.usual  # noqa: B018
        except Error:  # there is nothing to draw, and the text says why
            return []
    if isinstance(block, Matrix) and len(block.entries) > MOST_MATRIX_ROWS:
        block = entry_table(block)
    if isinstance(block, Table) and len(block.rows) > _MOST_ROWS:
        rest = Paragraph(f"Those are the first {_MOST_ROWS} rows of {len(block.rows):,}.")
        return [replace(block, rows=block.rows[:_MOST_ROWS]), rest]
    return [block]


def of_result(result: Result) -> Section:
    """A result's own document, whose opening paragraph is its finding."""
    blocks = result._document()
    blocks = blocks[1:] if blocks and isinstance(blocks[0], Heading) else blocks
    return Section(blocks, [blocks[0].content] if blocks and isinstance(blocks[0], Paragraph) else [])


def plan_of(key: str, title: str, result: Result) -> Plan:
    return Plan(key, title, lambda _: of_result(result))


def _by_disease(analyse: Callable[..., Section], model: Analyses) -> Section:
    diseases = model._system.diseases
    if len(diseases) < 2:
        return analyse(model, disease=None)
    parts = {disease: _noted(partial(analyse, disease=disease), model) for disease in diseases}
    blocks: Document = []
    for disease, part in parts.items():
        blocks.append(Heading(disease))
        blocks += [replace(block, level=2) if isinstance(block, Heading) else block for block in part.blocks]
    findings: list[Sentence] = [
        finding if Reproduction(disease, False) in leaves(finding) else [finding, f" That is for {disease}."]
        for disease, part in parts.items()
        for finding in part.findings
    ]
    return Section(blocks, findings, applies=any(part.applies for part in parts.values()))


def diagram(model: Analyses) -> Section:
    drawn = model.diagram(title=False)
    drawn.to_svg()  # a model that is too large to draw is refused here, and not when the page is written
    return Section([], diagram=drawn)


def _tables(model: Analyses) -> Section:
    system = model._system
    blocks: Document = [Paragraph(f"It has {summary.sizes(system)}. Time is in {system.time_unit}s.")]
    blocks += summary.document(system)[1:]
    slips = [f"Line {slip.line}: {slip.message}." for slip in warnings_for(model._version)]
    if slips:
        blocks += [Heading("Warnings"), Bullets(slips[:_MOST_ROWS])]
    return Section(blocks, [f"The spec draws warnings, so check it first. {slips[0]}"] if slips else [])


def _equations(model: Analyses) -> Section:
    require_printable(*(flow.rate for flow in model._system.flows))
    system, blocks = model._system, odes.document(model._system)
    if system.size <= MOST_SEARCHED:
        from epispec.analysis.r0.analysed import analysed

        with suppress(Error):  # an event sets a compartment
            blocks += (
                [Heading("In proportions"), *equations_document(system)]
                if analysed(system) is not system
                else []
            )
    return Section(blocks)


def _r0(model: Analyses) -> Section:
    """That there is no R0 is a finding too."""
    try:
        return of_result(model.r0())
    except Error as error:
        reason = _why_not(error.diagnostics[0])
        return replace(_absent(reason), findings=[reason])


def _sensitivity(model: Analyses, disease: str | None) -> Section:
    return of_result(model.sensitivity(disease))


def _equilibria(model: Analyses) -> Section:
    return of_result(long_run_equilibria(model))


def long_run_equilibria(model: Analyses) -> Equilibria:
    """In shares if the population grows or shrinks, as the theorems beside them are."""
    from epispec.analysis.r0.analysed import analysed

    return model.equilibria(proportions=analysed(model._system) is not model._system)


def _stability(model: Analyses) -> Section:
    return of_result(model.stability())


def _bifurcation(model: Analyses, disease: str | None) -> Section:
    found = threshold_branches(model, disease)
    if found is None:
        return _absent("This needs a parameter that changes R0, and the spec has none.")
    result, remark = found
    section = of_result(result)
    findings: list[Sentence] = [[finding, remark] for finding in section.findings]
    return Section([*map(Paragraph, findings), *section.blocks[len(findings) :]], findings)


def horizon(model: Analyses, until: float | str | None) -> float:
    return telling_horizon(model._system) if until is None else model._version.duration(until, "--until")


def _run(model: Analyses, until: float | str | None) -> Section:
    if model._system.noise:
        return _noisy_run(model, until)
    end, system = horizon(model, until), model._system
    try:
        run = model.simulate(until=end, step=telling_step(system, end))
    except RunStopped as stop:
        return _of_run(stop.run, f"The run stopped early: {stop.diagnostics[0].message}.", [])
    brief, soon = brief_courses(run)
    closer: Document = []
    if brief:
        draw = partial(model.simulate(until=soon, step=soon / 400).plot, columns=brief)
        closer = [Picture("start", draw, "The start of that run, for the compartments that settle early.")]
    return _of_run(run, course_in_words(run), closer)


def _noisy_run(model: Analyses, until: float | str | None) -> Section:
    with held_notices():  # that the noise is left out
        end = horizon(model, until) * (2 if until is None else 1)  # so that the second half has settled
        without = model.simulate(until=end, step=telling_step(model._system, end))
    paths = model.simulate(until=end, step=end / 400, stochastic=True, runs=_PATHS, seed=0)
    finding: Sentence = ["Without the noise: ", course_in_words(without)]
    section = _of_run(paths, f"These are {_PATHS} paths with the noise; the table is of their median.", [])
    plain = Picture("noiseless", without.plot, "The same model without its noise.")
    return Section([*section.blocks, Paragraph(finding), plain], [finding])


def _of_run(run: Run, finding: Sentence, closer: Document) -> Section:
    _, picture, *table = run._document()
    pictures = [picture, *closer]
    if extra := [*run.system.outputs, *run.system.counters]:
        draw = partial(run.plot, columns=extra, panels=True)
        pictures.append(Picture("outputs", draw, "The outputs and the counters."))
    return Section([Paragraph(finding), *pictures, *table], [finding])


def _claims(model: Analyses) -> Section:
    verification = model.verify()
    return of_result(verification) if verification.claims else _absent("The spec records no claims to check.")


def _invasion(model: Analyses) -> Section:
    if len(model._system.diseases) < 2:
        return _absent("This needs two or more named diseases.")
    return up_to(MOST_SEARCHED, "r0 --invasion", lambda model: of_result(model.invasion()))(model)


QUICK = ("diagram", "tables", "equations", "r0")
"""The sections that `watch` redraws at once."""


def standard_plans(until: float | str | None = None) -> Iterator[Plan]:
    sensitivities, bifurcations = partial(_by_disease, _sensitivity), partial(_by_disease, _bifurcation)
    yield Plan("diagram", "Flow diagram", diagram)
    yield Plan("tables", "Compartments and parameters", _tables)
    yield Plan("equations", "Equations", _equations)
    yield Plan("r0", "Reproduction number", up_to(MOST_LINEARISED, "r0", _r0))
    yield Plan("sensitivity", "Sensitivity", up_to(MOST_LINEARISED, "sensitivity", sensitivities))
    yield Plan("equilibria", "Equilibria", up_to(MOST_SEARCHED, "equilibria", _equilibria))
    yield Plan("invasion", "Invasion", _invasion)
    yield Plan("stability", "Stability", up_to(MOST_LINEARISED, "stability", _stability))
    yield Plan("bifurcation", "Bifurcation", up_to(MOST_SEARCHED, "bifurcation", bifurcations))
    yield Plan("run", "Course in time", partial(_run, until=until))
    yield Plan("claims", "Claims", _claims)
