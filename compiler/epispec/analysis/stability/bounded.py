"""Whether every solution stays bounded."""

from collections.abc import Sequence

from epispec.analysis.stability.region import Group, Limit, extreme
from epispec.analysis.stability.setting import Setting, emptied
from epispec.diagnostics import series
from epispec.expression import nodes as n
from epispec.expression.nodes import Expr, Ref
from epispec.expression.sentence import Sentence, say
from epispec.expression.walk import substitute
from epispec.proving.identity import simplified
from epispec.proving.verdict import Verdict, assumptions, proved, refuted, unknown
from epispec.structure.partition import partition

_MOST_TOLD = 6  # limits


def boundedness(setting: Setting, limits: Sequence[Limit], everywhere: bool) -> Verdict:
    """`everywhere` is false if only the starts inside the region are known to stay non-negative."""
    loose = set(setting.system.compartments).difference(*(limit.members for limit in limits))
    if loose:
        return (everywhere and _growth(setting, loose)) or _undecided(setting, loose)
    words = [word for limit in limits[:_MOST_TOLD] for word in (_argument(limit), " ")]
    if len(limits) > _MOST_TOLD:
        words.append(f"The other {len(limits) - _MOST_TOLD} totals are bounded likewise. ")
    if not everywhere:
        words.append("This holds for starts inside the region, which is invariant.")
    elif any(limit.kind in ("drawn", "settling") for limit in limits) and all(x.attracts for x in limits):
        words.append("The region is invariant, and every solution approaches it.")
    else:
        words.append("The region is invariant, and every solution is bounded.")
    general = everywhere and all(limit.general for limit in limits)
    premises = (setting.general if general else setting.specific).premises
    changes = (
        (Group(setting, limit.members).change for limit in limits) if len(limits) <= _MOST_TOLD else None
    )
    return proved(words, assumed=[*assumptions(premises, changes), ("no compartment is negative",)])


def _argument(limit: Limit) -> Sentence:
    total = limit.total
    slope: Sentence = ("d", total, "/dt") if isinstance(total, Ref) else ("d(", total, ")/dt")
    if limit.kind == "constant":
        return say("{} = 0, so {} is constant.", slope, total)
    if limit.kind == "falling":
        return say("{} ≤ 0, so {} never rises.", slope, total)
    if limit.kind == "capped":
        return (slope, " ≤ 0 from ", total, " = ", limit.bound, " upwards.")
    relation = " = " if limit.kind == "settling" else " ≤ "
    linear = limit.inflow - limit.rate * total
    return say("{}{}{}, which keeps {} ≤ {}.", slope, relation, linear, total, limit.bound)


def _undecided(setting: Setting, loose: set[str]) -> Verdict:
    system = setting.system
    left = {flow.source.name for flow in system.flows if flow.source}
    listed = [name for name in system.compartments if name in loose]
    sinks = [(Ref(name),) for name in listed if name not in left]
    why: Sentence = (" No flow leaves ", series(sinks, "or"), ".") if sinks else ()
    return unknown("No bound was found for ", series([(Ref(name),) for name in listed]), ".", why)


def _growth(setting: Setting, loose: set[str]) -> Verdict | None:
    """A host that grows for ever, from every start or from those without infection."""
    system, prover = setting.system, setting.specific
    if system.events:
        return None
    found = partition(system)
    absent = (*found.infected, *found.only_infection)
    healthy = emptied(absent)
    filled = (substitute(system.inline(system.derivatives[name]), healthy) for name in absent)
    faces: list[tuple[dict[Expr, Expr], str]] = [({}, "From any start that isn't empty, ")]
    if healthy and all(map(prover.zero, filled)):
        faces.append((healthy, "With no infection, "))
    for host in (host for host in setting.hosts if loose.intersection(host)):
        group = Group(setting, host)
        for face, opening in faces:
            if (least := _least_growth(group, face)) is not None:
                start = {name: float(Ref(name) not in face) for name in system.compartments}
                words = "the derivative of {} is at least {}, so it grows without bound."
                return refuted(opening, say(words, group.total, least), at=start)
    return None


def _least_growth(group: Group, face: dict[Expr, Expr]) -> Expr | None:
    prover = group.setting.specific
    change = substitute(group.change, face)
    rates = [-rate for name, rate in group.loss_rates().items() if Ref(name) not in face]
    if not rates or group.setting.timed:
        return None
    steady = simplified(group.when_empty(change), prover)
    if prover.positive(steady) and prover.nonnegative(change - steady):
        return steady
    rate = simplified(extreme("min", rates, prover), prover)
    if prover.positive(rate) and prover.nonnegative(change - rate * substitute(group.sum, face)):
        return n.multiply(rate, group.total)
    return None
