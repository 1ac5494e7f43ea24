"""Runs one line's words through the Lark parser."""

import contextlib
import sys
import zlib
from collections.abc import Container, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import lark

from epispec.diagnostics import Diagnostic, Source, SpecError, fix
from epispec.files import cache_folder
from epispec.names import RESERVED
from epispec.syntax.builder import UNITS, Builder
from epispec.syntax.habits import translations
from epispec.syntax.lines import Word, words_of
from epispec.syntax.mistakes import explain

_ALWAYS_KEYWORDS = RESERVED - {"t"}


@cache
def _parser() -> tuple[lark.Lark, dict[str, str]]:
    """The parser, and the terminal for each keyword and sign."""
    grammar = Path(__file__).with_name("grammar.lark").read_text(encoding="utf-8")
    # Two installs with one file between them would each rebuild the tables after the other.
    version = f"{zlib.crc32(grammar.encode()):x}-{lark.__version__}-{sys.implementation.cache_tag}"
    tables = cache_folder() / f"grammar-{version}.lark-cache"
    with contextlib.suppress(OSError):
        tables.parent.mkdir(parents=True, exist_ok=True, mode=0o700)
    options: dict[str, Any] = {"parser": "lalr", "lexer": "basic", "keep_all_tokens": True}
    try:
        parser = lark.Lark(grammar, transformer=Builder(), cache=str(tables), **options)
    except OSError:
        parser = lark.Lark(grammar, transformer=Builder(), **options)
    terminals = {terminal.pattern.value: terminal.name for terminal in parser.terminals}
    return parser, terminals | {unit + plural: "DURATION" for unit in UNITS for plural in ("", "s")}


@cache
def _start() -> Any:
    return _parser()[0].parse_interactive("").parser_state


def parse_words(mode: str, words: Sequence[Word]) -> Any:
    """What the grammar makes of `words` as a STATEMENT, a FLOW and so on. Raises SpecError."""
    try:
        return _parse(mode, words)
    except SpecError as error:
        raise SpecError(_as_habit(mode, words, error.diagnostics[0])) from None


def _as_habit(mode: str, words: Sequence[Word], error: Diagnostic) -> Diagnostic:
    """A better error, if the line parses once a known habit is translated."""
    line = words[0].place.to(words[-1].place)
    for habit, corrected in translations(mode, line.text):
        with contextlib.suppress(SpecError):
            _parse(mode, list(words_of(Source("", corrected))) or words)
            return Diagnostic(
                habit.code, habit.message, error.place, fix(f"write: {corrected}", line, corrected)
            )
    return error


def _parse(mode: str, words: Sequence[Word]) -> Any:
    state, terminals = _start().copy(deepcopy_values=False), _parser()[1]
    states, fed = state.parse_conf.states, [Word(mode, *words[0][1:])]
    state.feed_token(fed[0])
    try:
        for at, word in enumerate(words):
            choices = states[state.state_stack[-1]]
            is_name = word.text == "after" and "NAME" in choices and _ends_arrow(words[at + 1 : at + 2])
            token = word if is_name else _token(word, terminals, choices)
            state.feed_token(token)
            fed.append(token)
        return state.feed_token(Word("$END", *words[-1][1:]), True)
    except lark.UnexpectedToken:
        raise SpecError(explain(mode, words, len(fed) - 1, _acceptable(fed))) from None


def _ends_arrow(following: Sequence[Word]) -> bool:
    """In `S -> after at beta`, a compartment has the name of the word that brings in a fixed stay."""
    return all(word.text in ("at", "total", "share", "[", "after") for word in following)


def _token(word: Word, terminals: dict[str, str], choices: Container[str]) -> Word:
    if word.type == "sign":
        return Word(terminals.get(word.text, "unknown"), word.text, word.place)
    if word.type == "NAME" and (word.text in _ALWAYS_KEYWORDS or terminals.get(word.text, "") in choices):
        return Word(terminals[word.text], word.text, word.place)
    return word


def _acceptable(fed: Sequence[Any]) -> set[str]:
    """What could have come next. The error's own list is only LALR's rough guess."""
    parser, terminals = _parser()
    interactive = parser.parse_interactive("")
    for token in fed:
        interactive.parser_state.feed_token(token)
    accepted: set[str] = interactive.accepts()
    return accepted | {text for text, name in terminals.items() if name in accepted}
