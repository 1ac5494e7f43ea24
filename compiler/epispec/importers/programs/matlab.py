"""MATLAB and Octave as the shared tree.

Spaces, quotes and line ends mean different things in different places. They are settled first, in a text of
the same length. Lark then reads each statement alone, so that one which draws a chart can't stop the rest.
"""

import re
from collections.abc import Iterator
from dataclasses import replace

import lark

from epispec.diagnostics import Place, Source, fault
from epispec.importers.programs import grammars
from epispec.importers.programs import tree as t
from epispec.importers.programs.grammars import Branch, branches, words

_TOKEN = re.compile(
    r"(?P<block>^[ \t]*[%#]\{[ \t]*$)|(?P<comment>[%#][^\n]*)"
    r"|(?P<space>(?:[ \t\xa0]|\.\.\.[^\n]*\n?(?:[ \t]*%[^\n]*\n)*)+)|\w+|\.'|.|\n",
    re.MULTILINE,
)
_BLOCK_MARK = re.compile(r"(?m)^[ \t]*[%#]([{}])[ \t]*$")
_TEXT = re.compile(r"'(?:[^'\n]|'')*'|\"(?:[^\"\n]|\"\")*\"")
_STARTS_ELEMENT = re.compile(r"[\w'\"(\[{@]|\.\d|[~!](?!=)|[-+](?![ \t\xa0]|\.\.\.)")
_OPENING = ("if", "for", "parfor", "while", "switch", "try", "arguments")
_ENDING = ("end", "endif", "endfor", "endwhile", "endswitch", "endfunction", "end_try_catch")
_KEYWORD = re.compile(
    rf"({'|'.join((*_OPENING, *_ENDING))}|function|elseif|else|case|otherwise|catch)\b(?!\s*=[^=])"
)
_HEADER = re.compile(
    r"\s*(?:\[?(?P<outputs>[\w\s,]*)\]?\s*=)?\s*(?P<name>\w+)\s*(?:\((?P<inputs>[^()]*)\))?\s*"
)
_SIGNS = {"*": "m*", "/": "m/", "^": "m^", ".*": "*", "./": "/", ".^": "^", "~=": "!="}
_SIGNS |= {"&&": "and", "&": "and", "||": "or", "|": "or"}
_COUNTER = re.compile(r"\s*(\(?)\s*(\w+)\s*=")
_JUMP = re.compile(r"\b(break|continue)\b")
_SETS_ANY = re.compile(r"(load|eval|evalin|assignin|run|v2struct)\b(?!\s*=)")


def parse(source: Source) -> t.Program:
    reader = _Reader(source)
    body, functions = reader.block(None)
    if reader.ahead:
        raise fault("E640", "this has no start", reader.ahead[-1][1], "delete it, or add the line before it")
    return t.Program(body, functions, reader.comments)


def _end_of_block(text: str, start: int) -> int:
    """Block comments nest."""
    depth = 0
    for mark in _BLOCK_MARK.finditer(text, start):
        depth += 1 if mark[1] == "{" else -1
        if not depth:
            return mark.end()
    return len(text)


def _settled(source: Source, comments: dict[int, str]) -> str:
    """The text with no comments, `"` round each string, commas in arrays, and NUL after each statement."""
    text, position, last = source.text, 0, ""
    settled: list[str] = []
    brackets: list[str] = []
    while found := _TOKEN.match(text, position):
        token = shown = text[position : _end_of_block(text, position)] if found["block"] else found[0]
        in_array = brackets[-1:] in (["["], ["{"])
        after_value = bool(re.match(r"[\w)\]}`\".]", last))
        if found.lastgroup:
            shown = " " * len(token)
            if found.lastgroup == "comment":
                comments[Place(source, position, position).line] = token
            elif in_array and after_value and _STARTS_ELEMENT.match(text, found.end()):
                shown = "," + shown[1:]
        elif token == ".'" or (token == "'" and after_value and not text[position - 1].isspace()):
            shown = "`".ljust(len(token))
        elif token in "'\"" and (quoted := _TEXT.match(text, position)):
            shown = '"' + quoted[0][1:-1].replace('"', " ") + '"'
        elif token in "([{":
            brackets.append(token)
        elif token in ")]}":
            del brackets[-1:]
        elif token == "\n" and brackets:
            shown = ";" if in_array else " "
        elif token in "\n;," and not brackets:
            shown = "\0"
        settled.append(shown)
        position += len(shown)
        last = shown.strip() or last
    return "".join(settled)


class _Reader(grammars.Reader):
    def __init__(self, source: Source) -> None:
        super().__init__(source)
        self.comments: dict[int, str] = {}
        self.text = _settled(source, self.comments)
        self.ahead = list(self._statements())[::-1]  # each one's keyword, and the place of the rest
        keywords = [keyword for keyword, _ in self.ahead]
        self.functions_end = sum(map(keywords.count, _ENDING)) > sum(map(keywords.count, _OPENING))

    def _statements(self) -> Iterator[tuple[str, Place]]:
        for found in re.finditer(r"[^\0\s](?:[^\0]*[^\0\s])?", self.text):
            start, end = found.span()
            while keyword := _KEYWORD.match(self.text, start, end):
                stands_alone = keyword[1] in ("else", "otherwise", "try", *_ENDING)
                yield keyword[1], Place(self.source, start, keyword.end() if stands_alone else end)
                start = end - len(self.text[keyword.end() : end].lstrip()) if stands_alone else end
            if start < end:
                yield "", Place(self.source, start, end)

    def _rest(self, keyword: str, at: Place) -> Place:
        return Place(self.source, at.start + len(keyword), at.end)

    def block(self, owner: str | None) -> tuple[t.Block, tuple[t.Function, ...]]:
        """Statements up to the next keyword that isn't theirs, and the functions among them."""
        body: list[t.Node] = []
        functions = []
        while self.ahead and self.ahead[-1][0] in ("", "function", *_OPENING):
            if self.ahead[-1][0] == "function" and owner and not self.functions_end:
                break
            keyword, at = self.ahead.pop()
            if keyword == "function":
                functions.append(self._function(at))
            else:
                body += self._compound(keyword, at) if keyword else self._simple(at)
        return tuple(body), tuple(functions)

    def _body(self) -> t.Block:
        return self.block("block")[0]

    def _take(self, *keywords: str) -> Place | None:
        return self.ahead.pop()[1] if self.ahead and self.ahead[-1][0] in keywords else None

    def _end(self, at: Place) -> None:
        if not self._take(*_ENDING):
            raise fault("E640", "this has no 'end'", at, "add it")

    def _function(self, at: Place) -> t.Function:
        header = _HEADER.fullmatch(self.text, at.start + len("function"), at.end)
        if not header:
            raise fault("E640", "can't read this function's first line", at, "write function dy = f(t, y)")
        body, inner = self.block("function")
        if self.functions_end:
            self._end(at)
        nested = (t.Assign(f.place, (t.Name(f.place, f.name),), replace(f, kind="nested")) for f in inner)
        parameters = tuple((name, None) for name in re.findall(r"\w+|~", header["inputs"] or ""))
        outputs = tuple(re.findall(r"\w+", header["outputs"] or ""))
        return t.Function(at, header["name"], parameters, (*nested, *body), outputs)

    def _compound(self, keyword: str, at: Place) -> t.Block:
        rest = self._rest(keyword, at)
        if keyword == "if":
            made: t.Block = (self._if(at, rest),)
        elif keyword == "switch":
            made = self._cases(self._value(rest))
        elif keyword == "try":
            made = self._body()
            made += (t.If(at, t.Unread(at, "a try"), self._body(), ()),) if self._take("catch") else ()
        elif keyword == "arguments":
            self._body()
            made = ()
        else:
            made = (self._loop(keyword, at, rest),)
        self._end(at)
        return made

    def _loop(self, keyword: str, at: Place, rest: Place) -> t.Loop:
        head = _COUNTER.match(self.text, rest.start, rest.end) if keyword != "while" else None
        over = self._value(Place(self.source, head.end(), rest.end - bool(head[1]))) if head else None
        body = self._body()
        jumps = _JUMP.search(self.text, at.end, self.ahead[-1][1].start if self.ahead else len(self.text))
        return t.Loop(at, body, t.Name(at, head[2]) if head else None, None if jumps else over)

    def _if(self, at: Place, condition: Place) -> t.If:
        if self._parsed(condition) is None:  # as in `if x < 0 x = 0; end`
            for gap in re.finditer(r"[\s)](?=[A-Za-z])", self.text[condition.start : condition.end][:300]):
                head = Place(self.source, condition.start, condition.start + gap.end())
                if self._parsed(head):
                    self.ahead.append(("", Place(self.source, head.end, condition.end)))
                    condition = head
                    break
            else:
                raise fault("E640", "can't read this condition", at, "put a comma or a new line after it")
        test, then = self._value(condition), self._body()
        if more := self._take("elseif"):
            return t.If(at, test, then, (self._if(more, self._rest("elseif", more)),))
        return t.If(at, test, then, self._body() if self._take("else") else ())

    def _cases(self, chooser: t.Node) -> t.Block:
        if at := self._take("case"):
            test = t.Operation(at, "==", (chooser, self._value(self._rest("case", at))))
            return (t.If(at, test, self._body(), self._cases(chooser)),)
        return self._body() if self._take("otherwise") else ()

    def _parsed(self, at: Place) -> Branch | None:
        self.offset = at.start
        try:
            return grammars.parser("matlab").parse(self.text[at.start : at.end])
        except lark.UnexpectedInput:
            return None

    def _value(self, at: Place) -> t.Node:
        parsed = self._parsed(at)
        return self._node(parsed) if parsed else t.Unread(at, "this line")

    def _simple(self, at: Place) -> t.Block:
        text = self.text[at.start : at.end]
        first, *others = re.findall(r"\w+", text) or [""]
        if first == "global":
            return (t.Shared(at, tuple(others)),)
        if first == "persistent":
            kept = t.Unread(at, "a value that is kept from one call to the next")
            return (t.Assign(at, tuple(t.Name(at, name) for name in others), kept),)
        if text == "return":
            return (t.Return(at, None),)
        if re.match(r"error\s*\(", text):
            return (t.Fail(at),)
        if _SETS_ANY.match(text):
            return (t.Include(at, others[0] if first == "run" and others else None),)
        if text == first:
            return (t.Include(at, first),)
        if parsed := self._parsed(at):
            return (self._node(parsed),)
        left = re.match(r"([^=\"]*)(?<![<>~!])=(?!=)|(\w+)\s*(\+\+|--)", text)
        names = re.findall(r"[A-Za-z]\w*", re.sub(r"\(.*\)", "", left[1] or left[2] or "")) if left else []
        return (t.Assign(at, tuple(t.Name(at, name) for name in names), t.Unread(at, "this line")),)

    def _node(self, node: Branch) -> t.Node:
        at, said = self.place(node), words(node)
        if node.data == "anonymous":
            *inputs, body = branches(node)
            parameters = tuple((words(each)[0], None) for each in inputs)
            return t.Function(at, "", parameters, (t.Return(at, self._node(body)),), kind="anonymous")
        if node.data == "assign":
            left, right = branches(node)
            several = [
                self._node(each) for row in branches(left) for each in branches(row) if left.data == "array"
            ]
            target = t.Targets(at, tuple(several)) if len(several) > 1 else (*several, self._node(left))[0]
            return t.Assign(at, (target,), self._node(right))
        if node.data in ("array", "cells"):
            rows = [[self._node(each) for each in branches(row)] for row in branches(node) if row.children]
            if node.data == "cells":
                is_flat = len(rows) <= 1 or all(len(row) == 1 for row in rows)
                cells = (each for row in rows for each in row)
                return t.called(at, "sequence", *cells) if is_flat else t.Unread(at, "a table of cells")
            return t.called(at, "vertcat", *(t.called(at, "horzcat", *row) for row in rows))
        parts = tuple(map(self._node, branches(node)))
        match node.data:
            case "number":
                return grammars.number(at, said[0])
            case "name":
                return t.Name(at, said[0])
            case "handle":
                return t.called(at, "str2func", t.Words(at, said[0]))
            case "text":
                return t.Words(at, said[0][1:-1])
            case "binary":
                return t.Operation(at, _SIGNS.get(said[0], said[0]), parts)
            case "prefix":
                return t.Operation(at, {"-": "negate", "+": "same"}.get(said[0], "not"), parts)
            case "transposed":
                return t.called(at, "transpose", *parts)
            case "range":
                return t.called(at, "colon", *parts)
            case "call":
                return t.Call(at, parts[0], tuple(t.Argument(None, each) for each in parts[1:]))
            case "index":
                return t.Index(at, parts[0], parts[1:])
            case "field":
                return t.Index(at, parts[0], (t.Words(at, said[0]),))
            case "all":
                return t.Slice(at)
            case "skipped":
                return t.Name(at, "~")
        raise AssertionError(node.data)


MATLAB = t.Language("MATLAB", parse, first_index=1, suffix=".m")
