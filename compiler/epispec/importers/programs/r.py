"""R as the shared tree."""

import re

import lark

from epispec.diagnostics import Place, Source, fault
from epispec.importers.programs import grammars
from epispec.importers.programs import tree as t
from epispec.importers.programs.grammars import Branch, branches, words

_TOKEN = re.compile(
    r"""(?P<comment>\#[^\n]*|^[ ]*\?[^\n]*)|"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*'|`[^`]*`|%[^%\n]*%|[\w.]+|.""",
    re.DOTALL | re.MULTILINE,
)
_ELSE_AHEAD = re.compile(r"(?:\s|#[^\n]*+){0,2000}+else\b")
_HEADS = ("if", "for", "while", "function", "\\")
_SIGNS = {"**": "^", "%%": "mod", "%/%": "//", "%*%": "@", "&&": "and", "&": "and", "||": "or", "|": "or"}
_CONSTANTS = {"TRUE": 1.0, "FALSE": 0.0}
_SETS_ANY = ("load", "attach", "assign", "list2env", "eval", "sys.source")


def parse(source: Source) -> t.Program:
    comments: dict[int, str] = {}
    try:
        parsed = grammars.parser("r").parse(_settled(source, comments))
    except lark.UnexpectedInput as error:
        start = min(error.pos_in_stream or 0, len(source.text) - 1)
        place = Place(source, start, start + 1)
        raise fault("E640", "can't read this as R", place, "check the brackets and commas here") from None
    return t.Program(_Reader(source).block(branches(parsed)[0]), comments=comments)


def _settled(source: Source, comments: dict[int, str]) -> str:
    """A text of the same length with no comments, and `;` for each line end that ends a statement."""
    settled, last, may_end = [], "", False
    brackets: list[str] = []  # what stood before each that is open, or `{`
    for found in _TOKEN.finditer(source.text):
        token = found[0]
        if found.lastgroup:
            comments[Place(source, *found.span()).line] = token
            token = " " * len(token)
        elif token == "\n":
            ends = (
                may_end and brackets[-1:] in ([], ["{"]) and not _ELSE_AHEAD.match(source.text, found.end())
            )
            token, may_end = ";" if ends else " ", may_end and not ends
        elif not token.isspace():
            may_end = bool(re.match(r"[\w.\"'`]", token)) and token not in ("else", "repeat", *_HEADS)
            if token in "([{":
                brackets.append("{" if token == "{" else f"{last}(")
            elif token in ")]}" and brackets:
                may_end = brackets.pop()[:-1] not in _HEADS
            last = token
        settled.append(token)
    return "".join(settled)


def _unquoted(word: str) -> str:
    return word[1:-1] if word[0] in "\"'`" else word


def _file(path: t.Node) -> str | None:
    """`?` stands for a folder that is worked out, as in `file.path(home, "model.R")`."""
    match path:
        case t.Words(_, text):
            return text
        case t.Call(_, _, (*_, t.Argument(None, t.Words(_, str(text))))):
            return f"?/{text}"
    return None


def _callee(node: Branch) -> str:
    first = branches(node)[0] if node.data == "call" else None
    return words(first)[-1] if first and first.data == "name" else ""


class _Reader(grammars.Reader):
    def block(self, node: Branch, gives: bool = False) -> t.Block:
        """With `gives`, the last value is that of the function."""
        at, parts = self.place(node), branches(node)
        match node.data:
            case "statements" | "block":
                return tuple(s for part in parts for s in self.block(part, gives and part is parts[-1]))
            case "choice":
                otherwise = self.block(parts[2], gives) if len(parts) > 2 else ()
                return (t.If(at, self._node(parts[0]), self.block(parts[1], gives), otherwise),)
            case "loop":
                counter = t.Name(at, words(node)[0]) if words(node) else None
                jumps = any(words(each) in (["break"], ["next"]) for each in node.iter_subtrees())
                over = self._node(parts[0]) if counter and not jumps else None
                return (t.Loop(at, self.block(parts[-1]), counter, over),)
            case "equals" | "leftward" | "rightward":
                assignment = self._assignment(node)
                return (assignment, t.Return(at, assignment.targets[0])) if gives else (assignment,)
        callee, given = _callee(node), [self._argument(each).value for each in parts[1:] if _callee(node)]
        if callee == "return":
            return (t.Return(at, given[0]),)
        if callee == "stop":
            return (t.Fail(at),)
        if callee == "source" or callee in _SETS_ANY:
            return (t.Include(at, _file(given[0]) if callee == "source" else None),)
        return (t.Return(at, self._node(node)) if gives else self._node(node),)

    def _assignment(self, node: Branch) -> t.Assign:
        at, targets, is_outer = self.place(node), [], False
        while node.data in ("equals", "leftward", "rightward"):
            is_outer |= words(node) in (["<<-"], ["->>"])
            target, node = branches(node)[:: -1 if node.data == "rightward" else 1]
            made = self._node(target)
            targets.append(t.Name(made.place, made.text or "") if isinstance(made, t.Words) else made)
        return t.Assign(at, tuple(targets), self._node(node), "outer" if is_outer else "plain")

    def _argument(self, node: Branch, is_eager: bool = False) -> t.Argument:
        """`c(beta <- 2)` sets beta. Another function may never look at its argument."""
        parts, key = branches(node), None
        if is_eager and node.data != "named" and parts[0].data == "leftward":
            return t.Argument(None, self._assignment(parts[0]))
        if node.data == "named":
            key = _unquoted((words(parts.pop(0)) or ["?"])[-1])
        if key == "byrow" and parts and words(parts[0]) in (["T"], ["F"]):  # elsewhere these may be values
            return t.Argument(key, t.Number(self.place(node), words(parts[0]) == ["T"]))
        return t.Argument(key, self._node(parts[0]) if parts else t.Slice(self.place(node)))

    def _call(self, node: Branch) -> t.Node:
        at, (callee, *rest) = self.place(node), branches(node)
        if _callee(node) == "with" and len(rest) == 2 and all(each.children for each in rest):
            body = t.Function(at, "", (), self.block(branches(rest[1])[-1], gives=True))
            return t.called(at, "with", self._argument(rest[0]).value, body)
        if _callee(node) in ("reactive", "eventReactive") and (given := branches(rest[-1])):  # Shiny's
            return t.Function(at, "", (), self.block(given[-1], gives=True))
        is_eager = _callee(node) in ("c", "list")
        return t.Call(
            at, self._node(callee), tuple(self._argument(each, is_eager) for each in rest if each.children)
        )

    def _default(self, parameter: Branch, rest: list[Branch]) -> t.Node | None:
        """R works a default out when it is first used, from what the names hold then."""
        if not branches(parameter):
            return None
        *later, body = rest
        if read := _names(parameter):
            sets = (each for each in body.iter_subtrees() if each.data in ("equals", "leftward"))
            changing = {name for each in sets for name in _names(branches(each)[0])}
            if read & (changing | {words(each)[0] for each in later}):
                return t.Unread(self.place(parameter), "a default that uses a name set later")
        return self._node(branches(parameter)[0])

    def _node(self, node: Branch) -> t.Node:
        at, said, parts = self.place(node), words(node), branches(node)
        match node.data:
            case "number":
                return grammars.number(at, said[0].rstrip("L"))
            case "name" if said[-1] in _CONSTANTS:
                return t.Number(at, _CONSTANTS[said[-1]])
            case "name" if len(said) > 1:
                return t.Builtin(at, said[-1])
            case "name":
                return t.Words(at, None) if said == ["NULL"] else t.Name(at, _unquoted(said[0]))
            case "text":
                return t.Words(at, _unquoted(said[0]))
            case "binary":
                sign, operands = _SIGNS.get(said[0], said[0]), tuple(map(self._node, parts))
                return t.Unread(at, sign, operands) if sign[0] in "%|" else t.Operation(at, sign, operands)
            case "prefix":
                sign = {"-": "negate", "+": "same", "!": "not"}[said[0]]
                return t.Operation(at, sign, (self._node(parts[0]),))
            case "range":
                return t.called(at, "colon", *map(self._node, parts))
            case "call":
                return self._call(node)
            case "index" | "entry":
                indices = tuple(self._argument(each).value for each in parts[1:])
                return t.Index(at, self._node(parts[0]), indices, keeps_name=node.data == "index")
            case "field":
                return t.Index(at, self._node(parts[0]), (t.Words(at, _unquoted(said[0])),))
            case "function":
                defaults = [self._default(each, parts[i + 1 :]) for i, each in enumerate(parts[:-1])]
                parameters = zip((words(each)[0] for each in parts[:-1]), defaults, strict=True)
                return t.Function(at, "", tuple(parameters), self.block(parts[-1], gives=True))
            case "choice" if len(parts) == 3 and not any(map(_has_statement, parts)):
                return t.Choice(at, *map(self._node, parts))
            case "block" if len(inside := branches(parts[0])) == 1 and not _has_statement(node):
                return self._node(inside[0])
            case "model":
                return t.Unread(at, "a model formula")
        # Assignments inside a formula may or may not be reached.
        return t.Unread(
            at, "a statement inside a formula", (t.If(at, t.Unread(at, "this"), self.block(node), ()),)
        )


def _names(node: Branch) -> set[str]:
    return {words(each)[-1] for each in node.find_data("name")}


def _has_statement(node: Branch) -> bool:
    kinds = ("equals", "leftward", "rightward", "loop")
    return any(each.data in kinds or _callee(each) == "return" for each in node.iter_subtrees())


R = t.Language("R", parse, first_index=1, suffix=".r")
