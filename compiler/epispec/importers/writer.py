"""A draft as the text of a spec."""

import re
from collections.abc import Iterable, Sequence

from epispec.diagnostics import printable
from epispec.expression.nodes import ZERO, Expr, Ref
from epispec.expression.text import quoted, text
from epispec.expression.walk import mentions
from epispec.graphs import grouped
from epispec.importers.draft import Arrow, Draft, Entry
from epispec.importers.elements import Families
from epispec.importers.noise import noise_lines
from epispec.names import split_element

_WIDEST_ALIGNED = 44
_LONGEST_MEANING = 200

Row = tuple[str, ...]


def write(draft: Draft, families: Families) -> str:
    heading = [f"# {_one_line(remark)}" for remark in [f"Imported from {draft.origin}.", *draft.remarks]]
    heading += [
        f"{word} {_quoted(words)}" for word, words in (("model", draft.title), ("cite", draft.cite)) if words
    ]
    heading += [f"time {draft.time_unit}"] if draft.time_unit else []
    indices = [f"index {name} = {_levels(levels)}" for name, levels in families.indices.items()]
    shorthand, outputs = _definitions(draft)
    blocks = [
        heading,
        indices,
        *_compartments(draft, families),
        _block("parameters", _declarations(draft.parameters, families, start=False)),
        *shorthand,
        _block("flows", _flows(draft)),
        _block("noise", [_noise(line, draft) for line in noise_lines(draft)]),
        [f"order {text(draft.order)}"] if draft.order else [],
        _block("events", _events(draft)),
        _block("outputs", outputs),
        _block("claims", _claims(draft)),
    ]
    return "\n\n".join("\n".join(lines) for lines in blocks if lines) + "\n"


def _block(header: str, rows: Sequence[Row]) -> list[str]:
    """The rows under a header, with their cells in columns."""
    widths = [
        max((len(cell) for cell in column if len(cell) <= _WIDEST_ALIGNED), default=0)
        for column in zip(*rows, strict=True)
    ]
    lines = [
        " ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True) if cell or width)
        for row in rows
    ]
    return [f"{header}:", *(f"  {line}".rstrip() for line in lines)] if rows else []


def _one_line(words: str) -> str:
    return " ".join(printable(words).split())


def _quoted(words: str) -> str:
    """Strings have no escapes, so a double quote of any kind becomes a single one."""
    return '"' + re.sub('["“”„‟″«»]', "'", _one_line(words)[:_LONGEST_MEANING]) + '"'


def _notes(meaning: str, remark: str) -> str:
    notes = [_quoted(meaning)] if meaning.strip() else []
    notes += [f"# {_one_line(remark)}"] if remark else []
    return "".join(f"  {note}" for note in notes)


def _row(name: str, entry: Entry, value: str) -> Row:
    return name, f"= {value} {entry.unit}".rstrip() if value else "", _notes(entry.meaning, entry.remark)


def _levels(levels: Sequence[str]) -> str:
    if all(re.fullmatch("0|[1-9][0-9]{0,8}", level) for level in levels):
        numbers = list(map(int, levels))
        if numbers == list(range(numbers[0], numbers[0] + len(numbers))):
            return f"{levels[0]}..{levels[-1]}"
    return ", ".join(map(quoted, levels))


def _compartments(draft: Draft, families: Families) -> list[list[str]]:
    """Blocks in the order of their first compartments."""
    home = {state: name for name, members in draft.populations.items() for state in members}
    return [
        _block(
            f"population {name}" if name else "compartments",
            _declarations({state: draft.compartments[state] for state in states}, families, start=True),
        )
        for name, states in grouped(draft.compartments, home.get).items()
    ]


def _declarations(entries: dict[str, Entry], families: Families, start: bool) -> list[Row]:
    rows = []
    for family, members in grouped(entries, lambda name: split_element(name)[0]).items():
        first = entries[members[0]]
        values = {name: entries[name].value or (ZERO if start else None) for name in members}
        if family not in families.of:
            value = values[family]
            rows.append(
                _row(family, first, "" if value is None or (start and value is ZERO) else text(value))
            )
            continue
        declared = f"{family}[{', '.join(families.of[family])}]"
        if all(values.values()):  # an element that the equations never read may as well be 0
            cells = [text(values.get(name) or ZERO) for name in families.elements(family)]
            sizes = [len(families.indices[index]) for index in families.of[family]]
            rows.append(_row(declared, first, "" if start and set(cells) == {"0"} else _table(cells, sizes)))
        else:
            rows.append(_row(declared, first, ""))
            rows += [_row(text(Ref(name)), Entry(), text(value)) for name, value in values.items() if value]
    return rows


def _table(cells: list[str], sizes: list[int]) -> str:
    if len(set(cells)) == 1:
        return cells[0]
    for size in reversed(sizes):
        cells = [f"[{', '.join(cells[i : i + size])}]" for i in range(0, len(cells), size)]
    return cells[0]


def _definitions(draft: Draft) -> tuple[list[list[str]], list[Row]]:
    """The blocks of shorthand and forces; and the outputs, which nothing else reads or are asked for."""
    formulas: list[Expr] = [*(flow.rate for flow in draft.flows), *draft.loadings()]
    formulas += [entry.value for _, entry in draft.entries() if entry.value]
    formulas += [f for event in draft.events for f in (event.formula, *(v for _, v in event.assignments))]
    read = set(mentions(*formulas, *(formula for _, formula, _ in draft.claims)))
    counting = {flow.counter for flow in draft.flows}
    for name, formula in draft.shorthand().items():
        if counting.intersection(mentions(formula)):
            counting.add(name)
    shorthand: dict[str, list[Row]] = {"define": []}
    outputs: list[Row] = []
    for name, entry in draft.definitions.items():
        row = _row(name, entry, text(entry.value or ZERO))
        if name in draft.forces:
            shorthand.setdefault(f"force {draft.forces[name]}".strip(), []).append(row)
        elif name not in draft.populations:
            (shorthand["define"] if name in read and name not in counting else outputs).append(row)
    listed = {row[0] for row in outputs}
    outputs += [(name, "", "") for name in draft.outputs if name not in listed]
    return [_block(header, rows) for header, rows in shorthand.items()], outputs


def _flows(draft: Draft) -> list[Row]:
    """Flows that differ only in their source share a line."""

    def rest(flow: Arrow) -> object:
        plain = flow.per_head and not flow.remark and (not flow.meaning or not flow.target)
        return (flow.target, flow.rate, flow.mark, flow.counter) if plain else id(flow)

    rows = []
    for group in grouped(draft.flows, rest).values():
        sources = [flow.source for flow in group if flow.source]
        together = len(set(sources)) == len(group)
        for flows in [group] if together else [[flow] for flow in group]:
            rows.append(_flow(flows, _sources((flow.source for flow in flows if flow.source), draft)))
    return rows


def _sources(states: Iterable[str], draft: Draft) -> str:
    waiting = dict.fromkeys(states)
    words = []
    for name, members in draft.populations.items() if len(waiting) > 1 else ():
        if all(member in waiting for member in members):
            words.append(name)
            for member in members:
                del waiting[member]
    return ", ".join([*words, *(text(Ref(state)) for state in waiting)])


def _flow(flows: Sequence[Arrow], sources: str) -> Row:
    flow = flows[0]
    target = text(Ref(flow.target)) if flow.target else ""
    words = ["total" if flow.source and not flow.per_head else "at", text(flow.rate), flow.mark]
    words += ["as", flow.counter] if flow.counter else []
    meaning = flow.meaning if all(other.meaning == flow.meaning for other in flows) else ""
    return sources, f"-> {target}", " ".join(filter(None, words)), _notes(meaning, flow.remark)


def _noise(line: Sequence[Arrow], draft: Draft) -> Row:
    sources, arrow, rate, _ = _flow(line, _sources((each.source for each in line if each.source), draft))
    return f"{sources} {arrow}" if line[0].target else sources, rate


def _events(draft: Draft) -> list[Row]:
    rows: list[Row] = []
    for event in draft.events:
        changes = ", ".join(f"{text(target)} = {text(value)}" for target, value in event.assignments)
        rows.append((f"{event.word} {text(event.formula)}: set {changes}", _notes("", event.remark)))
    return rows


def _claims(draft: Draft) -> list[Row]:
    claims = [claim for claim in draft.claims if claim[0] in draft.populations]
    return [(f"d{name}/dt = {text(change)}", "" if holds else "wrong") for name, change, holds in claims]
