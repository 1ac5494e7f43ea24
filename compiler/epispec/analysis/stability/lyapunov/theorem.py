"""What a certificate proves about an equilibrium, and for which starts.

Where a total only tends to its limit, the certificate is about the limit system. A solution's limit set is
invariant in that system. If it has one point that the equilibrium attracts, then it has the equilibrium, and
as that is stable it has nothing else (Markus's theorem on asymptotically autonomous systems).
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from epispec.algebra.budget import Inexact
from epispec.analysis.stability.disease_free import Confined, DiseaseFree
from epispec.analysis.stability.lyapunov.certificate import Certificate, Formulas
from epispec.analysis.stability.lyapunov.filling import filled
from epispec.analysis.stability.lyapunov.perron import Lyapunov
from epispec.analysis.stability.lyapunov.search import Search
from epispec.analysis.stability.persistence import ends_in_compact_set
from epispec.analysis.stability.region import Limit, levels, settling
from epispec.diagnostics import series
from epispec.expression.nodes import Ref
from epispec.expression.sentence import Sentence
from epispec.proving.prover import FAILURES
from epispec.proving.verdict import AT_VALUES, Verdict, assumptions, proved, unknown

_FALLS = (
    "The derivative of the function below is never positive, and the equilibrium is the only solution along"
    " which it stays 0. So, by LaSalle's principle, "
)
MARKUS = "Markus's theorem on asymptotically autonomous systems"


def about_endemic(free: Confined, state: Mapping[str, float], core: Sequence[str]) -> Lyapunov:
    """The sum of the compartments in `core`, if it has any, is known to persist."""
    try:
        search = Search(free, state)
        rows = search.model.field.rows(core)
        carries = bool(rows) and not any(_left_empty(search, [row]) for row in rows)
        certificate = _widest(search, carries)
    except FAILURES as failure:
        return _failed(failure)
    subject: Sentence = attractor(certificate.general)
    absent = [Ref(name) for name in certificate.equations if name not in certificate.state]
    if absent and not certificate.general:
        subject = ("the equilibrium without ", series(absent, "or"))
    starts, tending = full_starts(certificate.totals), settling(certificate.totals)
    words: Sentence = (_FALLS, subject, " attracts every start", starts)
    if tending and carries:
        words = (
            (words, ". ", "At the spec's values it" if certificate.general else "It"),
            (" attracts those with any other ", series([limit.total for limit in tending]), " too: each"),
            f" total tends to its limit, and the infection persists, so {MARKUS} applies",
        )
    found = _proved(free, certificate, (words, "."), () if carries else tending)
    return replace(found, starts=starts, carried=bool(tending and carries))


def about_disease_free(free: DiseaseFree) -> Lyapunov:
    """Positivity must hold everywhere."""
    try:
        search = Search(free, free.generation.dfe)
        carries = not _left_empty(search, ()) and ends_in_compact_set(free)
        certificate = _widest(search, carries)
    except FAILURES as failure:
        return _failed(failure)
    tending = settling(certificate.totals)
    scaled = search.whole
    empty = set(range(scaled.count)) - scaled.empty - filled(scaled, ())
    needs: list[Sentence] = [(Ref(scaled.model.names[row]), " > 0") for row in sorted(empty)]
    needs += [levels([x]) for x in certificate.totals if not (carries and x in tending)]
    scope: Sentence = (" with ", series(needs)) if needs else ()
    ending: Sentence = ()
    if tending and carries:
        ending = (" The proof takes ", levels(tending), f", and {MARKUS} carries it to the other starts.")
    words = (_FALLS, "the equilibrium attracts every start", scope, ".", ending)
    found = _proved(free, certificate, words, () if carries else tending)
    return replace(found, starts=scope, carried=bool(ending))


def _left_empty(search: Search, start: Sequence[int]) -> set[int]:
    scaled = search.limiting
    return set(range(scaled.count)) - scaled.empty - filled(scaled, start)


def _widest(search: Search, carries: bool) -> Certificate:
    """The limit system's proof is the shorter, but unless it carries over it covers fewer starts."""
    found = search.certificate(search.limiting)
    if search.whole is not search.limiting and (found is None or (settling(found.totals) and not carries)):
        found = search.certificate(search.whole) or found
    if found is None:
        raise Inexact("its linear program had no solution that leads to a proof")
    return found


def attractor(general: bool) -> str:
    """The subject of a theorem about the endemic equilibrium: for all values, or at the spec's."""
    return "whenever an endemic equilibrium exists it" if general else "the endemic equilibrium"


def full_starts(held: Sequence[Limit]) -> Sentence:
    """What follows "attracts every start" in it."""
    return (" with no empty compartment", levels(held, " and "))


def starting_at(held: Sequence[Limit], verdict: Verdict) -> Verdict:
    """A proof of the limit system that doesn't carry over is about fewer starts than the theorem."""
    starts = tuple((x.total, " starts at ", x.bound) for x in settling(held))
    return replace(verdict, assumed=(*verdict.assumed, *starts), held=starts)


def _proved(free: Confined, certificate: Certificate, words: Sentence, held: Sequence[Limit]) -> Lyapunov:
    formulas = Formulas(certificate)
    assumed = assumptions(free.setting.general.premises) if certificate.general else (AT_VALUES,)
    verdict = starting_at(held, proved(words, assumed=assumed))
    return Lyapunov(
        verdict, formulas.function, formulas.derivative, certificate=certificate, written_out=True
    )


def _failed(failure: Exception) -> Lyapunov:
    why = f": {failure}" if isinstance(failure, Inexact) and str(failure) else ""
    return Lyapunov(unknown(f"The search for a Lyapunov function found none{why}."))
