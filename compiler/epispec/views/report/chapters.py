"""What each mathematical section of a manuscript says, and in which order."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

from epispec.analysis.equilibria.find import Equilibria
from epispec.analysis.r0.periodic.working import PeriodicWorking
from epispec.analysis.r0.result import Threshold
from epispec.analysis.stability.characteristic import Characteristic
from epispec.analysis.stability.lyapunov.perron import R0
from epispec.analysis.stability.result import Stability
from epispec.diagnostics import counted, series
from epispec.expression.nodes import Expr
from epispec.expression.sentence import Math, Pointer, Sentence, leaves, say, several
from epispec.expression.walk import substitute
from epispec.proving.verdict import is_general
from epispec.system.core import System
from epispec.system.proportions import InShares
from epispec.views.render import sources
from epispec.views.render.document import Block, Document, Equations, Paragraph, Remark
from epispec.views.render.numbering import Anchor, Numbering
from epispec.views.render.rewriting import rewritten
from epispec.views.results import characteristic, equilibria, odes, r0_working, summary, threshold
from epispec.views.results.endemic_state import EndemicStates
from epispec.views.results.matrices import fitted
from epispec.views.results.matrix_letters import MatrixLetters
from epispec.views.results.proofs import disease_free, endemic, region
from epispec.views.results.proofs.writer import Writer
from epispec.views.results.proportions import change_of_variables
from epispec.views.results.r0_forms import Forms
from epispec.views.results.shorthands import Shorthands, numbered

_LARGEST_JACOBIAN = 8
_MOST_DEFINED = 16  # symbols for a Jacobian, past which it tells a reader nothing
_HIGHEST_DEGREE = 4  # of a factor whose Routh-Hurwitz conditions are shown
_FREE = "the disease-free equilibrium"


class Chapters:
    """Holds what the sections share: the numbers of theorems and equations, and the symbols in use."""

    def __init__(self, system: System, short: Shorthands) -> None:
        self._system, self._short = system, short
        self._numbering, self._states = Numbering(), EndemicStates(short)
        self._equations = self._numbering.new("equation", "model")
        self._whole: Writer | None = None
        self._letters = MatrixLetters(short.taken)

    def model(self, analysed: System, has_diagram: bool) -> Document:
        """`analysed` is what the theorems are about: the model, or its shares."""
        system = self._system
        tables = [
            replace(summary.compartment_table(system), caption="The compartments.", label="tab:compartments")
        ]
        size = counted(sum(quantity.size for quantity in system.compartments.values()), "compartment")
        opening: list[Sentence] = [f"The model has {size} (", pointer("Table", "tab:compartments"), "). "]
        if has_diagram:
            opening += [pointer("Figure", "fig:diagram"), " shows the flows between them. "]
        if system.parameters:
            caption = "The parameters, with their baseline values."
            tables.append(replace(summary.parameter_table(system), caption=caption, label="tab:parameters"))
            opening += [
                pointer("Table", "tab:parameters"),
                " gives the parameters and their baseline values. ",
            ]
        opening.append(f"Time is measured in {system.time_unit}s, and the equations are")
        blocks: Document = [Paragraph(opening)]
        if isinstance(analysed, InShares):  # the theorems refer to their equations
            blocks += [*odes.document(system), Paragraph(change_of_variables(analysed))]
            system = analysed
        return [*blocks, *_anchored(odes.document(system), self._equations), *tables]

    def _writer(self, result: Stability) -> Writer:
        if self._whole is None:
            self._whole = Writer(result, self._short, self._numbering, self._equations, shows_matrices=False)
        return self._whole

    def properties(self, result: Stability) -> Document:
        w = self._writer(result)
        return [*region.positivity(w), *region.region(w)]

    def reproduction(self, result: Threshold) -> Document:
        if isinstance(result.working, PeriodicWorking) or result.noise:
            return threshold.document(result)
        forms = Forms(result, self._short)
        closed, state = list(forms.closed_forms()), list(r0_working.equilibrium(result))
        lead = f"At {_FREE}," if isinstance(state[0], Equations) else f"Consider {_FREE}."
        blocks: Document = [
            Paragraph(["The infected compartments are ", several(result.infected, most=30), ". ", lead]),
            *state,
            *self._new_and_moved(result),
            Paragraph(self._spectral_radius(result)),
            *forms.reduced_matrices(),
            Paragraph("With each number at the spec's values, this gives" if result.value else "This gives"),
            *closed,
            Remark(
                ["At the spec's values, " if result.value is not None else "", threshold.conclusion(result)]
            ),
        ]
        return blocks + [Remark(list(map(_with_rt_named, leaves(note)))) for note in result.working.notes]

    def _spectral_radius(self, result: Threshold) -> Sentence:
        product, reduced = self._letters("F V^-1", "F V^{-1}"), self._letters("K")
        each = " Each disease has such a number of its own, from its own block of that matrix."
        words = (
            "The basic reproduction number {} is the spectral radius of {}, as defined by {}. It is also that"
            " of the matrix {}, which keeps one row and column for each way in which a new case can start.{}"
        )
        return say(words, R0, product, sources.THRESHOLD.cited, reduced, each * (len(result.diseases) > 1))

    def _new_and_moved(self, result: Threshold) -> Iterator[Block]:
        matrices = list(r0_working.f_and_v(result))
        new, moves = map(self._letters, "FV")
        opening = ("Let ", new, " be the Jacobian there of the rates of new infection, and ")
        others = (moves, " that of the net rates of all other movement out of the infected compartments.")
        words = [opening, others, self._letters.caution, " Then" if matrices else ""]
        yield Paragraph(words, to_entries=" the entries are those in " if matrices else "")
        fresh = numbered("xy", self._short.taken)
        for matrix in matrices:
            shown, rows = fitted(matrix, self._short, fresh)
            yield from (shown, *((Paragraph("Here"), Equations(rows)) if rows else ()))

    def disease_free(self, result: Stability) -> Document:
        w = self._writer(result)
        if w.setting.timed:
            return [Remark(result.dfe_local.words)]
        return list(_without_infection(w))

    def endemic(self, result: Stability, found: Equilibria | None) -> Document:
        w = self._writer(result)
        blocks: Document = [*endemic.existence(w, self._states, always=True)]
        if found and found.equilibria:
            finding, *rest = equilibria.listing(found)
            assert isinstance(finding, Paragraph)
            blocks += [
                Paragraph(["We now list the equilibria at the spec's values. ", finding.content]),
                *rest,
            ]
        jacobian = (
            list(equilibria.jacobian(found)) if found and len(found.variables) <= _LARGEST_JACOBIAN else []
        )
        if jacobian and sum(len(x.rows) for x in jacobian if isinstance(x, Equations)) <= _MOST_DEFINED:
            blocks += [Paragraph("Local stability is decided by the eigenvalues of the Jacobian"), *jacobian]
        return [*blocks, *_with_infection(w)]

    def sub_model(self, disease: str, system: System, result: Stability, r0: float | None) -> Document:
        """`r0` is the disease's in the whole model, which is then its name here too."""
        anchor = self._numbering.new("equation", "submodel")
        w = Writer(result, self._short, self._numbering, anchor)
        same = (
            r0 is None
            or not result.working.conditions
            or math.isclose(r0, w.free.generation.r0(), rel_tol=1e-6)
        )
        w.disease = disease if same else None
        opening = f"With {disease} alone, system ", self._equations.pointer, " becomes"
        blocks: Document = [Paragraph(opening), *_anchored(odes.document(system, self._system), anchor)]
        whole = self._whole
        if whole and is_general(whole.result.positive) and is_general(whole.result.bounded):
            w.anchors |= {topic: whole.anchors[topic] for topic in ("positive", "region")}
            both = series([w.anchors[topic].pointer for topic in ("positive", "region")])
            blocks.append(Paragraph([both, " hold for it too, with the same proofs."]))
        else:
            blocks += [*region.positivity(w), *region.region(w)]
        blocks += [
            *_without_infection(w),
            *endemic.existence(w, self._states, always=True),
            *_with_infection(w),
        ]
        return rewritten(blocks, lambda part: named_threshold(part, w.r0))


def named_threshold(part: Sentence, name: Expr = R0) -> Sentence:
    """R0 as mathematics, also where a verdict has it in words."""
    if isinstance(part, str) and "R0" in part:
        return [name if piece == "R0" else piece for piece in re.split(r"(?<![\w'])(R0)(?![\w'])", part)]
    return substitute(part, {R0: name}) if isinstance(part, Expr) else part


def _with_rt_named(part: Sentence) -> Sentence:
    """No formula of a manuscript defines Rt."""
    return "the effective reproduction number" if isinstance(part, Math) and part.text == "Rt" else part


def _without_infection(w: Writer) -> Iterator[Block]:
    yield from disease_free.local_stability(w)
    stated = list(disease_free.global_stability(w))
    if "dfe" in w.anchors or not w.result.dfe_local.refuted:
        yield from stated


def _with_infection(w: Writer) -> Iterator[Block]:
    if w.setting.timed:
        return
    if not w.result.endemic_global.proved:  # which would say more
        shown = [each for each in w.result.working.polynomials if each.label != _FREE and _is_short(each)]
        yield from characteristic.sections(shown, w.short)
    if w.result.working.elsewhere:
        yield from endemic.global_stability(w)
    if w.result.endemic_global.refuted and not any(each.infected for each in w.result.working.equilibria):
        yield Remark("There is no endemic equilibrium at the spec's values.")
        return
    if w.result.working.elsewhere or (
        w.result.endemic_global.verdict == "unknown" and w.result.dfe_global.proved
    ):
        return
    yield from endemic.global_stability(w)
    stated = list(endemic.persistence(w))
    if "persists" in w.anchors or w.result.persistent.verdict == "unknown":
        yield from stated


def _is_short(polynomial: Characteristic) -> bool:
    factors = polynomial.factors or ()
    return bool(factors) and all(
        len(factor.coefficients) <= _HIGHEST_DEGREE and all(each.formula for each in factor.coefficients)
        for factor in factors
    )


def _anchored(blocks: Sequence[Block], anchor: Anchor) -> Document:
    first, *rest = blocks
    assert isinstance(first, Equations)
    return [replace(first, anchor=anchor), *rest]


def pointer(kind: str, label: str) -> Pointer:
    return Pointer(kind, rf"{kind}~\ref{{{label}}}")
