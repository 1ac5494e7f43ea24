"""Slips in the names of a printed system."""

import difflib
import re
from collections.abc import Mapping, Sequence

from epispec.diagnostics import fault
from epispec.expression import nodes as n
from epispec.expression.nodes import Expr, Initial, Ref
from epispec.expression.walk import mentions, substitute
from epispec.graphs import grouped
from epispec.importers.draft import Draft
from epispec.importers.misprints import alike
from epispec.importers.printed import words
from epispec.importers.printed.markup import Plain
from epispec.importers.printed.statements import Statement
from epispec.importers.printed.tokens import Token
from epispec.importers.terms import Algebra
from epispec.names import GREEK, appearance, split_element

_MOST_COMPARED = 200


def respelt_left_sides(draft: Draft) -> None:
    """A left side that no right side uses, beside a similar name that has none, is an error.

    The draft is then corrected as the hint suggests, so that its other slips can be reported too.
    """
    entries = dict(draft.entries())
    used = mentions(*draft.equations.values(), *draft.formulas())
    undefined = grouped((name for name in used if name not in entries), lambda name: name[0].lower())
    algebra = Algebra(draft.compartments, {})
    corrections: dict[Expr, Expr] = {}
    for name in sorted(entries.keys() - set(used))[:_MOST_COMPARED]:
        candidates = [
            other for other in undefined[name[0].lower()][:_MOST_COMPARED] if Ref(other) not in corrections
        ]
        drained = _drained(draft.equations[name], algebra) if name in draft.equations else set()
        is_formula = name in draft.definitions and bool(mentions(entries[name].value or n.ZERO))
        similar = [other for other in candidates if _is_respelling(name, other)]
        if name in draft.definitions:  # R beside r is ordinary, but a value for Beta beside beta is not
            similar += [other for other in candidates if other.lower() == name.lower()]
        similar += [other for other in candidates if other in drained and _shares_stem(name, other)]
        similar += [other for other in candidates if is_formula and _is_shortened(name, other)]
        if similar and not (name in draft.definitions and entries[name].value is None):
            other = similar[0]
            message = f"no right side uses '{name}', and '{other}' has no left side"
            hint = (
                f"did you mean '{other}'? spell both alike; if they really differ, add the line {other} = ?"
            )
            draft.warn("E636", message, entries[name].place, hint)
            corrections |= {Ref(other): Ref(name), Initial(Ref(other)): Initial(Ref(name))}
    draft.rewrite(lambda formula: substitute(formula, corrections))


def _drained(rate: Expr, algebra: Algebra) -> set[str]:
    """The names in every loss of an equation: one of them should be its own compartment."""
    losses = [term for term in algebra.terms(rate) if term.number < 0]
    named = [{factor.name for factor, _ in term.powers if isinstance(factor, Ref)} for term in losses]
    return set.intersection(*named) if named else set()


def _is_respelling(name: str, other: str) -> bool:
    """`I_MH` for `I_HM`, `N_h` for `Nh`, or `gama` for `gamma`; but not `beta_1` for `beta_2`."""
    if name.endswith("]") or other.endswith("]"):
        return False
    (stem, below), (other_stem, other_below) = _parts(name), _parts(other)
    if re.sub(r"\D", "", name) != re.sub(r"\D", "", other):
        return False
    if stem != other_stem and stem in GREEK and other_stem in GREEK:
        return False
    close = (
        len(stem) > 3
        and below == other_below
        and difflib.SequenceMatcher(None, stem, other_stem).ratio() > 0.85
    )
    return alike(name, other) or (close and stem != other_stem)


def _parts(name: str) -> tuple[str, str]:
    stem, _, below = name.partition("_")
    return stem, below


def _shares_stem(name: str, other: str) -> bool:
    return name[0] == other[0] and (name[0].isupper() or _parts(name)[0] == _parts(other)[0])


def _is_shortened(name: str, other: str) -> bool:
    """`lambda_t` for `lambda_th`, or `N` for `N_h`."""
    (stem, below), (other_stem, other_below) = _parts(name), _parts(other)
    related = below.startswith(other_below) or other_below.startswith(below)
    return stem == other_stem and related and not (below + other_below).isdigit()


def require_no_unit(statement: Statement, line: Sequence[Token], plain: Plain, known: frozenset[str]) -> None:
    """`N = 1000 people` isn't 1000 times a parameter, nor is `0.5 d^-1` a half over one."""
    if statement.kind == "derivative" or line[0].kind != "number":
        return
    for before, token, after in zip(line, line[1:], line[2:], strict=False):
        is_abbreviation = token.text in ("d", "h", "y") and (after.text == "^" or after.kind == "end")
        looks_like_unit = words.is_word_like(token.text) or (is_abbreviation and before.end < token.start)
        is_new = token.kind == "name" and token.text not in known and token.text not in words.KEYWORDS
        if looks_like_unit and is_new and before.text not in "+-*/(" and after.text != "(":
            message = f"'{token.text}' may be a unit, or a factor"
            hint = "delete a unit, or write it as 'per day' or 'days'; for a product, write *"
            raise fault("E632", message, plain.place(token.start, token.end), hint)


def require_plain_value(
    statement: Statement, line: Sequence[Token], plain: Plain, known: frozenset[str]
) -> None:
    """A value from a table comes with ranges, sources and units in brackets."""
    if statement.kind == "derivative":
        return
    shape = "".join("9" if t.kind == "number" else "a" if t.kind == "name" else t.text for t in line)
    written = plain.place(line[0].start, line[-1].end)
    if re.fullmatch(r"9(/9)?(\[[9,-]+\]|\(9(-9)?\))", shape) or _ends_in_word(line, known):
        message = "this bracket may be a factor, or a range, a source or a unit"
        hint = "delete it, or put # before it; for a product, write *"
    elif re.fullmatch(r"9/9\*9", shape) and "*" not in written.text and "^" not in written.text:
        message, hint = "it isn't clear how much of this is below the line", "add brackets: 1/(70*365)"
    else:
        return
    raise fault("E632", message, written, hint)


def _ends_in_word(line: Sequence[Token], known: frozenset[str]) -> bool:
    """As `0.1 (assumed)` does."""
    tail = line[-5:-1]
    is_bracketed = len(tail) == 4 and tail[0].kind == "number" and tail[1].text in "(["
    return is_bracketed and tail[2].text not in known and words.is_word_like(tail[2].text)


def require_no_label(
    statement: Statement, line: Sequence[Token], plain: Plain, known: frozenset[str], uses: Mapping[str, int]
) -> None:
    """`- m X (healthy)` and `- m X healthy` have no parameter of that name."""
    if not any(token.text in known for token in line):
        return
    start = len(line) - 2
    if line[start].text in (")", "]"):
        start = max((i for i, token in enumerate(line) if token.text in ("(", "[")), default=0)
        inside = [token for token in line[start + 1 : -2] if token.text not in "⟮⟯"]
        named = [token.text for token in inside if token.kind == "name"]
        is_hyphenated = any(map(words.is_word_like, named))
        if not named or any(t.kind != "name" and not (t.text == "-" and is_hyphenated) for t in inside):
            return
    else:
        named = [line[start].text] if words.is_word_like(line[start].text) else []
    before = line[start - 1] if start > 0 else None
    follows_factor = before and (before.text in ")]⟯" or before.text in known)
    is_apart = before and plain.text[before.end : line[start].start].isspace()
    if named and follows_factor and is_apart and any(name not in known and uses[name] == 1 for name in named):
        place = plain.place(line[start].start, line[-2].end)
        hint = "put # before a label; for a product, write *"
        raise fault("E632", f"this may be a label for {statement.name}, or a factor", place, hint)


def require_no_times_letter(line: Sequence[Token], plain: Plain, known: frozenset[str]) -> None:
    """`beta x S x I` and `2 x 10^-4` have no parameter x."""
    for token, after, third in zip(line[1:], line[2:], line[3:], strict=False):
        is_between = after.kind == "number" or (after.starts_factor and third.text == "x")
        if token.text == "x" and "x" not in known and is_between:
            hint = "write * for a product; if x is a parameter, add the line x = ?"
            message = "this x may be a name, or the sign of a product"
            raise fault("E632", message, plain.place(token.start, token.end), hint)


def missing_compartments(draft: Draft) -> None:
    """Names with no left side that stand where only a compartment would."""
    entries = dict(draft.entries())
    for name, entry in draft.definitions.items():
        terms = entry.value.terms if isinstance(entry.value, n.Sum) else ()
        added = [term.name for term in terms if isinstance(term, Ref)]
        strays = [member for member in added if member not in entries]
        if len(added) == len(terms) > 2 * len(strays) and not draft.compartments.keys().isdisjoint(added):
            for stray in strays:
                message = f"likely misprint: {name} adds '{stray}' to compartments, but it has no equation"
                hint = f"correct it, or add its equation; if it is a constant, add the line {stray} = ?"
                draft.warn("W638", message, draft.spots.get((name, stray), entry.place), hint)
    first_seen = {name: place for (_, name), place in reversed(draft.spots.items()) if name not in entries}
    for name, place in first_seen.items():
        stem, levels = split_element(name)
        if name[-1] in "23" and name[:-1] in draft.compartments:
            message = f"likely misprint: '{name}' has no equation, and may be {name[:-1]}^{name[-1]}"
            hint = f"write a power with ^; if it is a parameter, add the line {name} = ?"
            draft.warn("W638", message, place, hint)
        elif (twin := appearance(GREEK.get(name, name))) in draft.compartments:
            message = f"likely misprint: '{name}' has no equation, but looks like {twin}"
            draft.warn(
                "W638", message, place, f"it is a letter of another alphabet: type {twin} in its place"
            )
        elif len(levels) == 1 and levels[0] in draft.compartments:
            message = f"'{name}' may be an element of {stem}, or a product"
            draft.warn("E632", message, place, f"write {stem}*{levels[0]}, or add the line {name} = ?")


def require_no_diffusion(draft: Draft, plain: Plain) -> None:
    """Beside ∂S/∂t, ΔS is a derivative in space, and not a parameter times S."""
    for state in draft.compartments if "∂" in plain.text and "Delta" not in draft.definitions else ():
        if place := draft.spots.get((state, "Delta")):
            hint = "if Δ is a parameter, add the line Delta = ?"
            raise fault("E635", "can't import a derivative in space", place, hint)
