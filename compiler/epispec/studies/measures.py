"""Reading a `Q`: one number that sums up a model, such as `R0`, `endemic(I)` or `peak(I / N)`."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from epispec.diagnostics import SpecError, closest, fault, suggestion
from epispec.expression import nodes as n
from epispec.expression.evaluate import Array
from epispec.expression.nodes import Expr
from epispec.frontend.version import Version
from epispec.names import canonical
from epispec.simulation.options import entries, outside_brackets
from epispec.system.core import System
from epispec.system.features import is_time

OF_A_RUN = ("final", "integral", "peak", "peak_time")
EXTINCTION = "extinction_time"
_KINDS = ("R0", "endemic", *OF_A_RUN)
_OTHER_WORDS = {
    "R_0": "R0",
    "max": "peak",
    "maximum": "peak",
    "end": "final",
    "last": "final",
    "total": "integral",
}
_SHAPE = re.compile(r"(\w+)\s*(?:\((.*)\))?", re.DOTALL)
CHOICES = "R0, R0(disease), endemic(x), final(x), integral(x), peak(x) or peak_time(x)"


@dataclass(frozen=True)
class Measure:
    text: str  # as it was typed, which names its column
    kind: str
    formula: Expr = n.ZERO
    disease: str | None = None
    paths: int = 0  # of which it is a mean, where there is noise

    @property
    def needs_run(self) -> bool:
        return self.kind in OF_A_RUN


def measure_texts(given: str | Sequence[str]) -> list[str]:
    """Each `Q` once."""
    return list(dict.fromkeys(entries(given)))


def looks_like_measure(text: str) -> bool:
    return "(" in text.partition("=")[0] or canonical(text.strip()) in ("R0", "R_0")


def measure_of(version: Version, text: str, option: str = "--of", is_random: bool = False) -> Measure:
    text = text.strip()
    shape = _SHAPE.fullmatch(text)
    if shape is None or len(list(outside_brackets(text))) > len(text.partition("(")[0]):
        raise _not_a_measure(version.system, text, option)
    kind, inside = canonical(shape[1]).replace("R_0", "R0"), (shape[2] or "").strip()
    if kind == EXTINCTION and not is_random:
        hint = f'write: epispec simulate SPEC --until T --stochastic --runs 1000 --of "{text}"'
        raise fault(
            "E510", f"{text} is only for random runs: an ordinary one never quite gets to 0", hint=hint
        )
    if kind not in (*_KINDS, EXTINCTION) or (kind != "R0" and not inside):
        raise _not_a_measure(version.system, text, option)
    if kind == "R0":
        return Measure(text, kind, disease=_disease(version.system, inside))
    formula = version.expression(inside, option, outputs=True)
    if kind == "endemic" and (moving := _moving_part(version.system, formula)):
        hint = f"use final({inside}) with a long --until"
        raise fault(
            "E510", f"{text} has no value, because {moving} doesn't settle at an equilibrium", hint=hint
        )
    return Measure(text, kind, formula)


def off_path(kind: str, times: Array, paths: Array, is_rise: bool) -> Array:
    """The final value, the peak or its time, for each row. With new(), nothing is new at the first output."""
    if kind == "final":
        return paths[:, -1]
    times, paths = times[int(is_rise) :], paths[:, int(is_rise) :]
    top = np.where(np.isnan(paths), -np.inf, paths).argmax(axis=1)
    peaks = paths[np.arange(len(paths)), top]
    return peaks if kind == "peak" else np.where(np.isnan(peaks), np.nan, times[top])


def _disease(system: System, name: str) -> str | None:
    if name and canonical(name) not in system.diseases:
        hint = suggestion(name, system.diseases) or "write R0 alone, or name it in the spec: 'force malaria:'"
        raise fault("E511", f"unknown disease '{name}'", hint=hint)
    return canonical(name) or None


def _moving_part(system: System, formula: Expr) -> str | None:
    for leaf in system.behind(formula):
        if isinstance(leaf, n.Ref) and leaf.name in system.counters:
            return f"the counter {leaf.name}"
        if is_time(leaf) or isinstance(leaf, n.Rise | n.Reproduction):
            return "what depends on t, new() or Rt()"
    return None


def _not_a_measure(system: System, text: str, option: str) -> SpecError:
    word, bracket, rest = text.partition("(")
    word = word.strip()
    meant = _OTHER_WORDS.get(word) or (
        closest(word, (*_KINDS, EXTINCTION)) if canonical(word) not in system.quantities else None
    )
    if re.search(rf"\b({'|'.join(_KINDS)})\s*\(\s*[^\s)]", text) and text.count("(") == text.count(")"):
        hint = f'do the arithmetic inside one pair of brackets, as in {option} "integral(I + 5 * new(cases))"'
    elif text.count("(") != text.count(")"):
        hint = "its brackets don't match"
    elif meant and meant != word and (bracket or meant == "R0"):
        hint = f'did you mean {option} "{meant}{bracket}{rest}"?'
    elif text and word not in (*_KINDS, EXTINCTION):
        hint = f'say which number of its run you want: {option} "final({text})" or {option} "peak({text})"'
    else:
        hint = f'write {option} "peak(I)", for example'
    return fault("E510", f"{option} takes {CHOICES}, not '{text}'", hint=hint)
