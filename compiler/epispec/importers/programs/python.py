"""Python as the shared tree, by the standard parser."""

import ast
import io
import itertools
import re
import tokenize
import warnings
from collections.abc import Sequence
from typing import Literal

from epispec.diagnostics import Place, Source, fault
from epispec.importers.programs import tree as t
from epispec.importers.programs.obstacles import DECORATED, LOOP

_SIGNS: dict[type[ast.AST], str] = {
    ast.Add: "+",
    ast.Sub: "-",
    ast.Mult: "*",
    ast.Div: "/",
    ast.Pow: "^",
    ast.Mod: "mod",
    ast.FloorDiv: "//",
    ast.USub: "negate",
    ast.UAdd: "same",
    ast.Not: "not",
    ast.MatMult: "@",
    ast.Lt: "<",
    ast.LtE: "<=",
    ast.Gt: ">",
    ast.GtE: ">=",
    ast.Eq: "==",
    ast.NotEq: "!=",
    ast.Is: "==",
    ast.IsNot: "!=",
    ast.And: "and",
    ast.Or: "or",
    ast.BitAnd: "and",
    ast.BitOr: "or",
}
_KINDS: dict[str, Literal["plain", "static", "property"]] = {
    **dict.fromkeys(("jit", "njit", "cache", "lru_cache", "cache_data", "abstractmethod"), "plain"),
    "staticmethod": "static",
    "property": "property",
}
_EMPTY_BASES = ("object", "ABC", "abc.ABC", "NamedTuple")
# A notebook's magic, and Python 2's print.
_NOT_PYTHON = re.compile(r"(?m)^[ \t]*((?:%%?[a-z]{3,}|![a-z]{2,}|print +[\w'\"])[^\n]*)")


def parse(source: Source) -> t.Program:
    try:
        text, module = source.text, _parsed(source.text)
    except SyntaxError:
        text = _NOT_PYTHON.sub(
            lambda found: found[0].removesuffix(found[1]) + _in_place_of(found[1]), source.text
        )
        try:
            module = _parsed(text)
        except SyntaxError as error:
            start = source.line_starts[min(error.lineno or 1, len(source.line_starts)) - 1]
            place = Place(source, start, start + len(source.line(Place(source, start, start).line)))
            raise fault("E640", f"this isn't valid Python: {error.msg}", place, "correct this line") from None
    tokens = tokenize.generate_tokens(io.StringIO(text).readline)
    comments = {token.start[0]: token.string for token in tokens if token.type == tokenize.COMMENT}
    return t.Program(_Reader(source).block(module.body), comments=comments)


def _in_place_of(line: str) -> str:
    """`%time` runs the rest of its line, and `%run` may set any name. Columns stay as they are."""
    if timed := re.match(r"%time +(?!for |while |if )(?=\w)", line):
        return "pass;".ljust(timed.end()) + line[timed.end() :]
    return "exec()" if re.match(r"%(run|store|load) ", line) else "pass"


def _parsed(text: str) -> ast.Module:
    with warnings.catch_warnings(action="ignore"):  # of escapes such as "\beta" in a chart's label
        return ast.parse(text)


class _Reader:
    def __init__(self, source: Source) -> None:
        self.source = source
        self.bases: tuple[t.Node, ...] = ()  # of the class in hand

    def _place(self, node: ast.expr | ast.stmt) -> Place:
        start = self._offset(node.lineno, node.col_offset)
        return Place(self.source, start, self._offset(node.end_lineno or 1, node.end_col_offset or 0))

    def _offset(self, line: int, in_bytes: int) -> int:
        start = self.source.line_starts[line - 1]
        head = self.source.text[start : start + in_bytes]
        return start + (in_bytes if head.isascii() else len(head.encode()[:in_bytes].decode(errors="ignore")))

    def block(self, statements: Sequence[ast.stmt]) -> t.Block:
        return tuple(each for statement in statements for each in self._statement(statement))

    def _statement(self, node: ast.stmt) -> Sequence[t.Node]:
        at = self._place(node)
        match node:
            case ast.Assign(targets, value):
                return [t.Assign(at, tuple(map(self._target, targets)), self._value(value))]
            case ast.AnnAssign(target, _, value):
                given = self._value(value) if value else None
                return [t.Assign(at, (self._target(target),), given or t.Builtin(at, "declared"))]
            case ast.AugAssign(target, sign, value):
                changed = self._operation(at, sign, self._value(target), self._value(value))
                return [t.Assign(at, (self._target(target),), changed, "update")]
            case ast.Expr(value):
                return [self._value(value)]
            case ast.Return(value):
                return [t.Return(at, self._optional(value))]
            case ast.If(test, body, otherwise):
                return [t.If(at, self._value(test), self.block(body), self.block(otherwise))]
            case ast.For(target, values, body, otherwise):
                jumps = otherwise or any(isinstance(x, ast.Break | ast.Continue) for x in ast.walk(node))
                over = None if jumps else self._value(values)
                return [t.Loop(at, self.block([*body, *otherwise]), self._target(target), over)]
            case ast.While(_, body, otherwise):
                return [t.Loop(at, self.block([*body, *otherwise]))]
            case ast.Match(_, cases):
                return [t.If(at, t.Unread(at, "a match"), self.block(case.body), ()) for case in cases]
            case ast.With(items, body):
                named = tuple(self._target(item.optional_vars) for item in items if item.optional_vars)
                return [t.Assign(at, named, t.Unread(at, "what is opened here")), *self.block(body)]
            case ast.Try(body, handlers, otherwise, last):
                rescues = (t.If(at, t.Unread(at, "a try"), self.block(each.body), ()) for each in handlers)
                rescuing = [rescue for rescue in rescues if not t.leaves(rescue.then)]
                return [*self.block([*body, *otherwise]), *rescuing, *self.block(last)]
            case ast.FunctionDef(name):
                return [t.Assign(at, (t.Name(at, name),), self._function(node))]
            case ast.ClassDef(name):
                bases = tuple(
                    self._value(base) for base in node.bases if ast.unparse(base) not in _EMPTY_BASES
                )
                outer, self.bases = self.bases, bases
                members, self.bases = self.block(node.body), outer
                return [t.Assign(at, (t.Name(at, name),), t.Class(at, members, bases))]
            case ast.Import() | ast.ImportFrom():
                return [self._import(at, node, alias) for alias in node.names]
            case ast.Global(names) | ast.Nonlocal(names):
                return [t.Shared(at, tuple(names), isinstance(node, ast.Global))]
            case ast.Raise():
                return [t.Fail(at)]
            case ast.Delete(targets):
                return [self._deleted(at, each) for each in targets]
            case ast.Pass() | ast.Assert() | ast.Break() | ast.Continue():
                return []
        return [t.Include(at, None)]

    def _deleted(self, at: Place, target: ast.expr) -> t.Node:
        if isinstance(target, ast.Subscript) and not _is_text(target.slice):  # the later entries move up
            return t.Call(at, t.Index(at, self._value(target.value), (t.Words(at, "del"),)), ())
        return t.Assign(at, (self._target(target),), t.Unread(at, "what is deleted"))

    def _import(self, at: Place, node: ast.Import | ast.ImportFrom, alias: ast.alias) -> t.Node:
        if isinstance(node, ast.Import):
            name = alias.name if alias.asname else alias.name.partition(".")[0]
            return t.Assign(at, (t.Name(at, alias.asname or name),), t.Module(at, name))
        if alias.name == "*":
            return t.Include(at, node.module)
        part = t.Index(at, t.Module(at, node.module or "."), (t.Words(at, alias.name),))
        return t.Assign(at, (t.Name(at, alias.asname or alias.name),), part)

    def _function(self, node: ast.FunctionDef) -> t.Node:
        at = self._place(node)
        decorators = [ast.unparse(each).partition("(")[0].rpartition(".")[2] for each in node.decorator_list]
        if not all(each in _KINDS for each in decorators):
            return t.Unread(at, DECORATED)
        kind = _KINDS[decorators[0] if decorators else "jit"]
        return t.Function(at, node.name, self._parameters(node.args), self.block(node.body), kind=kind)

    def _parameters(self, given: ast.arguments) -> tuple[tuple[str, t.Node | None], ...]:
        plain = [*given.posonlyargs, *given.args]
        defaults = [None] * (len(plain) - len(given.defaults)) + given.defaults
        pairs = [(each.arg, default) for each, default in zip(plain, defaults, strict=True)]
        pairs += [(f"*{given.vararg.arg}", None)] if given.vararg else []
        pairs += zip((each.arg for each in given.kwonlyargs), given.kw_defaults, strict=True)
        pairs += [(f"**{given.kwarg.arg}", None)] if given.kwarg else []
        return tuple((name, self._optional(default)) for name, default in pairs)

    def _target(self, node: ast.expr) -> t.Node:
        if isinstance(node, ast.Tuple | ast.List):
            return t.Targets(self._place(node), tuple(map(self._target, node.elts)))
        if isinstance(node, ast.Starred):
            return t.Unread(self._place(node), "a starred name", (self._target(node.value),))
        return self._value(node)

    def _operation(self, at: Place, sign: ast.AST, *operands: t.Node) -> t.Node:
        if type(sign) in _SIGNS:
            return t.Operation(at, _SIGNS[type(sign)], operands)
        return t.Unread(at, "^, which is no power in Python" if isinstance(sign, ast.BitXor) else "this sign")

    def _optional(self, node: ast.expr | None) -> t.Node | None:
        return None if node is None else self._value(node)

    def _argument(self, node: ast.expr) -> t.Argument:
        if isinstance(node, ast.Starred):
            return t.Argument("*", self._value(node.value))
        return t.Argument(None, self._value(node))

    def _value(self, node: ast.expr) -> t.Node:
        at = self._place(node)
        match node:
            case ast.Constant(int() | float() as value) if abs(value) < 1e308:
                return t.Number(at, float(value))
            case ast.Constant(str() | None as text):
                return t.Words(at, text)
            case ast.Name(name):
                return t.Name(at, name)
            case ast.BinOp(left, sign, right):
                return self._operation(at, sign, self._value(left), self._value(right))
            case ast.UnaryOp(unary, operand):
                return self._operation(at, unary, self._value(operand))
            case ast.BoolOp(word, values):
                return self._operation(at, word, *map(self._value, values))
            case ast.Compare(left, signs, others):
                sides = itertools.pairwise(map(self._value, [left, *others]))
                links = [self._operation(at, sign, *two) for sign, two in zip(signs, sides, strict=True)]
                return t.Operation(at, "and", tuple(links)) if len(links) > 1 else links[0]
            case ast.IfExp(test, then, otherwise):
                return t.Choice(at, self._value(test), self._value(then), self._value(otherwise))
            case ast.Call(callee, arguments, keywords):
                named = (t.Argument(each.arg or "**", self._value(each.value)) for each in keywords)
                given = (*map(self._argument, arguments), *named)
                match callee, self.bases:
                    case ast.Attribute(ast.Call(ast.Name("super")), name), [parent]:
                        method = t.Index(at, parent, (t.Words(at, name),))
                        return t.Call(at, method, (t.Argument(None, t.Name(at, "self")), *given))
                return t.Call(at, self._value(callee), given)
            case ast.List(items) | ast.Tuple(items):
                name = "sequence" if isinstance(node, ast.List) else "fixed sequence"
                return t.Call(at, t.Builtin(at, name), tuple(map(self._argument, items)))
            case ast.Dict(keys, values) if all(key is None or _is_text(key) for key in keys):
                names = [str(key.value) if isinstance(key, ast.Constant) else "**" for key in keys]
                pairs = map(t.Argument, names, map(self._value, values))
                return t.Call(at, t.Builtin(at, "dict"), tuple(pairs))
            case ast.Attribute(base, name):
                return t.Index(at, self._value(base), (t.Words(at, name),))
            case ast.Subscript(base, index):
                indices = index.elts if isinstance(index, ast.Tuple) else [index]
                return t.Index(at, self._value(base), tuple(map(self._value, indices)))
            case ast.Slice(start, stop, None):
                return t.Slice(at, self._optional(start), self._optional(stop))
            case ast.Lambda(parameters, body):
                return t.Function(at, "", self._parameters(parameters), (t.Return(at, self._value(body)),))
            case ast.ListComp(each, [one]) | ast.GeneratorExp(each, [one]) if not one.ifs:
                return t.Each(at, self._value(each), self._target(one.target), self._value(one.iter))
            case ast.ListComp() | ast.GeneratorExp() | ast.DictComp():
                return t.Unread(at, LOOP)
            case ast.NamedExpr(target):
                return t.Unread(at, ":=", (t.Assign(at, (self._target(target),), t.Unread(at, ":=")),))
        return t.Unread(at, "this kind of value")


def _is_text(node: ast.expr) -> bool:
    return isinstance(node, ast.Constant) and isinstance(node.value, str)


PYTHON = t.Language("Python", parse, first_index=0, suffix=".py")
