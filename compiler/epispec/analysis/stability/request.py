"""What a user asks of `stability`: one disease alone, or a function of their own."""

import re
from collections.abc import Collection, Iterable
from dataclasses import replace
from functools import partial, reduce

from epispec.analysis.r0.next_generation import named_disease
from epispec.analysis.stability.lyapunov.user_function import Candidate
from epispec.analysis.stability.same_totals import with_totals_of
from epispec.analysis.stability.setting import starred
from epispec.diagnostics import Diagnostic, Place, Source, SpecError, fault
from epispec.expression import nodes as n
from epispec.expression.walk import nodes, substitute
from epispec.frontend.version import Version
from epispec.structure.infection import absent_without
from epispec.system.core import System
from epispec.system.expand import expand_formula, expanded, expanded_to_partition
from epispec.system.parts import Quantity

_AT_REST = re.compile(r"\b(dfe|endemic|initial)(?=\s*\()")


def asked(version: Version, disease: str | None, function: str | None) -> tuple[System, Candidate | None]:
    """The model, with that disease alone if one is named, and the user's function in it."""
    kept = named_disease(version.system, disease)
    system = sub_model(version, [kept]) if kept else version.system
    if function is None:
        return system, None
    part = _without_others(version, [kept]) if kept else version
    own = candidate(part, function)
    gone = expanded(part.system).compartments.keys() - expanded(system).compartments.keys()
    return system, Candidate(substitute(own.function, _zeros(gone)), own.about)


def _without_others(version: Version, diseases: Collection[str]) -> Version:
    return reduce(
        Version.without, [name for name in version.system.diseases if name not in diseases], version
    )


def sub_model(version: Version, diseases: Collection[str]) -> System:
    """With the others absent."""
    return with_totals_of(version.system, _trimmed(version, diseases))


def _trimmed(version: Version, diseases: Collection[str]) -> System:
    """`without` only empties an element of an indexed compartment: here it goes."""
    others = [name for name in version.system.diseases if name not in diseases]
    system = _without_others(version, diseases).system
    if not (others and system.indices) or system.events:
        return system
    whole, system = expanded_to_partition(version.system), expanded(system)
    gone = {name for other in others for name in absent_without(whole, other)}
    zeros = _zeros(gone)

    def trimmed(quantity: Quantity) -> Quantity:
        members = tuple(name for name in quantity.members if name not in gone)
        return replace(quantity.rewritten(partial(substitute, replacements=zeros)), members=members)

    emptied = {name for name, x in system.populations.items() if gone.issuperset(x.members)}
    zeros |= _zeros(emptied)
    return replace(
        system,
        quantities={name: trimmed(x) for name, x in system.quantities.items() if name not in gone | emptied},
        flows=tuple(
            replace(flow, rate=substitute(flow.rate, zeros))
            for flow in system.flows
            if not any(end and end.name in gone for end in (flow.source, flow.target))
        ),
        infected={key: tuple(x for x in refs if x.name not in gone) for key, refs in system.infected.items()},
        dfe={name: trimmed(given) for name, given in system.dfe.items() if name not in gone},
        layout={},
        shared={},
    )


def _zeros(names: Iterable[str]) -> dict[n.Expr, n.Expr]:
    return {leaf: n.ZERO for name in names for leaf in (n.Ref(name), n.Initial(n.Ref(name)), starred(name))}


def candidate(version: Version, text: str) -> Candidate:
    """`dfe(S)` and `endemic(S)` take a name as `initial(S)` does, so they are read as that."""
    used = set(_AT_REST.findall(str(text)))
    if len(used) > 1:
        first, second, *_ = sorted(used)
        raise fault("E453", f"the function has both {first}() and {second}()", hint="use just one of them")
    try:
        function = expand_formula(version.expression(_AT_REST.sub("initial", str(text)), "--lyapunov"))
    except SpecError as refusal:
        word = next(iter(used), "initial")
        raise SpecError(*(_as_typed(each, word) for each in refusal.diagnostics)) from None
    if used - {"initial"}:
        parameters = expanded(version.system).parameters
        marked = (node for node in nodes([function]) if isinstance(node, n.Initial))
        function = substitute(
            function, {x: x.ref if x.ref.name in parameters else starred(x.ref.name) for x in marked}
        )
    return Candidate(function, "endemic" if "endemic" in used else "dfe" if "dfe" in used else None)


def _as_typed(diagnostic: Diagnostic, word: str) -> Diagnostic:
    """With the user's word back in the place of `initial`."""
    restored, place = partial(_AT_REST.sub, word), diagnostic.place
    if place and place.source.name == "--lyapunov":
        source, shrinks = place.source, len("initial") - len(word)
        ends = [match.end() for match in _AT_REST.finditer(source.text)]
        start, end = (at - shrinks * sum(end <= at for end in ends) for at in (place.start, place.end))
        place = Place(Source(source.name, restored(source.text)), start, end)
    return Diagnostic(diagnostic.code, restored(diagnostic.message), place, restored(diagnostic.hint))
