"""What the theorems about one model share."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property

from epispec.analysis.stability.disease_free import DiseaseFree
from epispec.analysis.stability.result import Stability
from epispec.analysis.stability.setting import Setting
from epispec.diagnostics import series
from epispec.dynamics.symbols import unused_letter
from epispec.expression.evaluate import Evaluator
from epispec.expression.nodes import Expr, Ref, Reproduction
from epispec.expression.sentence import Sentence, Strong, several
from epispec.proving.verdict import ALL_POSITIVE, AT_VALUES, Verdict
from epispec.views.render.document import Block, Equation, Equations, Paragraph, Remark, Theorem
from epispec.views.render.layout import introduced
from epispec.views.render.numbering import Anchor, Kind, Numbering
from epispec.views.results.matrix_letters import MatrixLetters
from epispec.views.results.shorthands import Shorthands

MOST_ROWS = 24  # of one display in a proof
_NOT_NEGATIVE, _STARTS_NOT_NEGATIVE = ("no compartment is negative",), ("no compartment starts negative",)


@dataclass(eq=False)
class Writer:
    """A manuscript gives `system`, the number of the model's equations."""

    result: Stability
    short: Shorthands
    numbering: Numbering = field(default_factory=Numbering)
    system: Anchor | None = None
    shows_matrices: bool = True  # F and V
    disease: str | None = None  # of a sub-model
    anchors: dict[str, Anchor] = field(default_factory=dict)  # of what has been written, by topic

    @cached_property
    def setting(self) -> Setting:
        return self.result.working.setting()

    @cached_property
    def free(self) -> DiseaseFree:
        return self.result.working.disease_free()

    @cached_property
    def letters(self) -> MatrixLetters:
        return MatrixLetters(self.short.taken)

    def number(self, formula: Expr) -> float:
        return float(Evaluator(self.setting.general.premises.values)(formula))

    @property
    def r0(self) -> Expr:
        return Reproduction(self.disease, False)

    @property
    def function(self) -> Ref:
        return Ref(unused_letter("LWYX", self.short.taken))

    @property
    def of_system(self) -> Sentence:
        return (" of system ", self.system.pointer) if self.system else ""

    @property
    def aside(self) -> Sentence:
        tallies = self.setting.tallies
        return (" This leaves aside what only counts: ", several(tallies), ".") if tallies else ""

    def anchor(self, kind: Kind, topic: str) -> Anchor:
        self.anchors[topic] = self.numbering.new(kind, topic)
        return self.anchors[topic]

    def by(self, topic: str) -> Sentence:
        return (", by ", self.anchors[topic].pointer) if topic in self.anchors else ""

    def theorem(self, topic: str, title: str, statement: Sentence, proof: Iterable[Block]) -> Theorem:
        return Theorem(self.anchor("theorem", topic), title, [Paragraph(statement)], list(proof))

    def display(self, rows: Sequence[Equation], topic: str = "") -> Iterator[Block]:
        yield Equations(rows[:MOST_ROWS], self.anchor("equation", topic) if topic else None)
        if len(rows) > MOST_ROWS:
            yield Paragraph(f"The other {len(rows) - MOST_ROWS:,} are not shown, and were checked likewise.")

    def defined(self, *formulas: object) -> list[Block]:
        """The shorthands that the formulas use."""
        return introduced("where", self.short.definitions(*formulas))

    def supposing(self, *verdicts: Verdict, r0: bool = False) -> Sentence:
        """Their assumptions, but for those on the start. With `r0`, R0's value too, if it has one."""
        on_start = [_NOT_NEGATIVE, _STARTS_NOT_NEGATIVE, *(x for verdict in verdicts for x in verdict.held)]
        distinct = list(
            dict.fromkeys(x for verdict in verdicts for x in verdict.assumed if x not in on_start)
        )
        r0 = r0 and self.result.dfe_local.verdict != "unknown"
        if AT_VALUES in distinct:
            distinct = [AT_VALUES, *(x for x in distinct if x not in (AT_VALUES, ALL_POSITIVE))]
        value: Sentence = (", so that ", self.threshold) if r0 and AT_VALUES in distinct else ""
        return ("Suppose that ", series(distinct, most=99), value, ". ") if distinct else ""

    @property
    def threshold(self) -> Sentence:
        value = self.free.generation.r0()
        return (self.r0, " = ", value, " > 1" if value > 1 else " < 1")

    def unproved(self, verdict: Verdict, claim: str) -> Block:
        """A verdict that is not stated as a theorem. `claim` is the statement, as a clause."""
        if self.system is None or verdict.proved:
            return told(verdict)
        if verdict.refuted:
            return Remark([f"At the spec's values it is not true that {claim}. ", verdict.words])
        return Remark(f"We leave open whether {claim}.")


def told(verdict: Verdict, label: str = "") -> Paragraph:
    assumed: Sentence = [" This assumes that ", series(verdict.assumed), "."] if verdict.assumed else ""
    opening = f"{label} {verdict.verdict}." if label else f"{verdict.verdict.capitalize()}."
    return Paragraph([Strong(opening), " ", verdict.words, assumed])
