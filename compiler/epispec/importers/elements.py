"""Names that a spec can't use as they are: reserved words, and elements such as `S[child]`."""

import itertools
import math
from dataclasses import dataclass

from epispec.expression.walk import mentions
from epispec.graphs import grouped
from epispec.importers.draft import NOT_COLUMNS, Draft, Entry, flattened, free_name
from epispec.names import RESERVED, element_name, split_element

_SPARSEST = 20  # a parameter that has fewer than one element in this many isn't worth a table

Levels = tuple[str, ...]


@dataclass
class Families:
    """The indices that the elements imply, and those of each name that has elements."""

    indices: dict[str, Levels]
    of: dict[str, tuple[str, ...]]

    def elements(self, family: str) -> list[str]:
        every = itertools.product(*(self.indices[index] for index in self.of[family]))
        return [element_name(family, levels) for levels in every]


def settle_names(draft: Draft) -> Families:
    """Declare an index wherever the elements of a name fill a table, and rename all that can't stay."""
    families = Families({}, {})
    taken = draft.taken() | RESERVED
    taken |= {level for name, _ in draft.entries() for level in split_element(name)[1]}
    every = grouped((name for name, _ in draft.entries()), lambda name: split_element(name)[0])
    for table in (draft.compartments, draft.parameters):
        for family, members in grouped(table, lambda name: split_element(name)[0]).items():
            if members == every[family] and family not in RESERVED | NOT_COLUMNS:
                _declare(families, family, {name: table[name] for name in members}, draft, taken)
    columns = {*draft.compartments, *draft.definitions, *draft.outputs}
    counters = dict.fromkeys(flow.counter for flow in draft.flows if flow.counter)
    renamed = {}
    for name in [*(name for name, _ in draft.entries()), *counters]:
        if name.endswith("]") and split_element(name)[0] not in families.of:
            renamed[name] = free_name((flattened(name),), taken)
        elif name in RESERVED or (name in NOT_COLUMNS and name in columns):
            renamed[name] = free_name((f"{name}_1",), taken)
            message = f"'{name}' can't be a name in a spec, so it is '{renamed[name]}' there"
            draft.warn(
                "W633", message, dict(draft.entries())[name].place, "change it in the spec if you like"
            )
        taken.add(renamed.get(name, name))
    draft.rename(renamed)
    return families


def _declare(
    families: Families, family: str, members: dict[str, Entry], draft: Draft, taken: set[str]
) -> None:
    subscripts = [split_element(name)[1] for name in members]
    if not subscripts[0] or len(set(map(len, subscripts))) > 1:
        return
    values = [entry.value for entry in members.values() if entry.value]
    if any(name in members for name in mentions(*values)):
        return
    axes = [tuple(dict.fromkeys(levels)) for levels in zip(*subscripts, strict=True)]
    whole = next(iter(members)) in draft.compartments
    axes = [_known(families, levels, whole) or _in_order(levels) for levels in axes]
    cells = math.prod(map(len, axes))
    if cells > len(members) * (1 if whole else _SPARSEST) or len({e.unit for e in members.values()}) > 1:
        return
    families.of[family] = tuple(_index(families, levels, taken) for levels in axes)


def _known(families: Families, levels: Levels, whole: bool) -> Levels | None:
    """The levels of the smallest index that has these. A compartment needs every one of them."""
    fitting = [known for known in families.indices.values() if set(levels) <= set(known)]
    best = min(fitting, key=len, default=None)
    return best if best and (len(best) == len(levels) or not whole) else None


def _in_order(levels: Levels) -> Levels:
    return (
        tuple(sorted(levels, key=lambda level: (len(level), level)))
        if all(map(str.isdigit, levels))
        else levels
    )


def _index(families: Families, levels: Levels, taken: set[str]) -> str:
    for name, known in families.indices.items():
        if known == levels:
            return name
    name = free_name(("stage" if all(map(str.isdigit, levels)) else "group",), taken)
    taken.add(name)
    families.indices[name] = levels
    return name
