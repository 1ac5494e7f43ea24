"""The quantities of a System while a pass changes them."""

from collections.abc import Callable, Container, Iterable
from dataclasses import replace

from epispec.diagnostics import Diagnostic, fault
from epispec.expression import nodes as n
from epispec.expression.functions import Profile, built_in
from epispec.expression.nodes import ONE, ZERO, Expr, Ref
from epispec.expression.renaming import fresh, renamed
from epispec.expression.walk import free_variables, mentions, names, tidied
from epispec.system.core import System
from epispec.system.features import searcher
from epispec.system.parts import Flow, Piece, Quantity


class Names:
    """`opened` has those whose formulas were written into others, which then no longer follow them."""

    def __init__(self, system: System) -> None:
        self.system = system
        self.quantities = dict(system.quantities)
        self.opened: set[str] = set()
        self.warnings: list[Diagnostic] = []
        self._forces: dict[tuple[Expr, str | None], Ref] = {}
        self._definitions: dict[Expr, Ref] = {}
        self._per_head: dict[tuple[Expr, Ref], Expr | None] = {}

    def fresh(self, name: str) -> str:
        return fresh(name, self.quantities, self.system.indices, self.system.dropped)

    def catch_up(self, flows: Iterable[Flow]) -> System:
        """Make `system` one with these flows, and with the quantities as they are now."""
        self.system = replace(self.system, quantities=dict(self.quantities), flows=tuple(flows), shared={})
        return self.system

    def is_shorthand(self, node: Expr) -> bool:
        return isinstance(node, Ref) and self.quantities[node.name].kind in ("definition", "force")

    def body(self, ref: Ref) -> Expr:
        """The formula that a name stands for, at these subscripts."""
        quantity = self.quantities[ref.name]
        value: Expr = ZERO
        for piece in quantity.pieces:
            if not isinstance(piece.value, Expr):
                message = f"{ref.name} is part numbers and part formulas, so it can't be written out"
                raise fault("E034", message, quantity.place, "give the numbers a parameter of their own")
            pairs = list(zip(piece.subscripts, ref.subscripts, strict=True))
            given = renamed(piece.value, {own.variable: asked for own, asked in pairs if own.variable})
            picked = [(own, asked) for own, asked in pairs if own.variable is None and asked is not own]
            if any(asked.variable is None for _, asked in picked):
                continue
            for own, asked in picked:
                given = n.If(n.Compare("==", n.Level(asked), n.Level(own)), given, value)
            value = given
        for s in ref.subscripts:
            if s.variable and s.offset:  # past the end of its index, a name reads as 0
                edge = s.index.size - s.offset if s.offset > 0 else -s.offset
                if not 0 <= edge < s.index.size:
                    return ZERO
                levels = (
                    n.Level(n.Subscript(s.index, s.variable)),
                    n.Level(n.Subscript(s.index, None, edge)),
                )
                value = n.If(n.Compare("<" if s.offset > 0 else ">=", *levels), value, ZERO)
        return value

    def reading(self, wanted: Container[str], initial: bool = False) -> Callable[[Expr], bool]:
        """A test of whether a formula reads any of these, itself or through definitions.

        With `initial`, their initial values count too, and so do parameters that are worked out from those.
        """
        through = (q for q in self.system.ordered if initial or q.kind not in ("compartment", "parameter"))
        return searcher(lambda node: isinstance(node, Ref) and node.name in wanted, through, initial)

    def force(self, name: str, formula: Expr, like: Quantity) -> Ref:
        """A new force, of the same disease as `like`, with an index for each variable of the formula."""
        if (formula, like.disease) not in self._forces:
            own = tuple(n.Subscript(index, variable) for variable, index in free_variables(formula).items())
            indices = tuple(s.index for s in own)
            if not set(like.strains) <= set(indices):
                message = (
                    f"a rate picks one level of {like.name},"
                    " and can't be rewritten without losing its disease"
                )
                raise fault(
                    "E072", message, like.place, "give the flow a rate for each individual, with 'at'"
                )
            made = replace(like, name=self.fresh(name), indices=indices)
            to = {s.variable or "": usual for s, usual in zip(own, made.ref.subscripts, strict=True)}
            self.quantities[made.name] = replace(
                made, pieces=(Piece(made.ref.subscripts, renamed(formula, to)),)
            )
            self._forces[formula, like.disease] = Ref(made.name, own)
        return self._forces[formula, like.disease]

    def definition(self, name: str, formula: Expr) -> Ref:
        """A new name for a formula with no index that is used many times."""
        if formula not in self._definitions:
            made = Quantity(self.fresh(name), "definition", (), (Piece((), formula),))
            self.quantities[made.name], self._definitions[formula] = made, made.ref
        return self._definitions[formula]

    def per_head(self, flow: Flow) -> Flow:
        """The same flow with a rate for each individual, which can then be shared out among them."""
        if flow.per_head or flow.source is None:
            return flow
        return replace(flow, rate=self._each(flow.rate, flow.source), per_head=True)

    def _each(self, total: Expr, source: Ref) -> Expr:
        return self.cancelled(total, source) or n.divide(total, source, guarded=True)

    def cancelled(self, total: Expr, source: Ref) -> Expr | None:
        """`total / source` with the source cancelled, as R0 needs: 0/0 has no derivative."""
        if (total, source) not in self._per_head:
            self._per_head[total, source] = self._cancel(total, source)
        return self._per_head[total, source]

    def _cancel(self, total: Expr, source: Ref) -> Expr | None:
        if total is source:
            return ONE
        children = list(total.children)
        match total:
            case Ref(name) if self.is_shorthand(total) and not self.quantities[name].members:
                quantity = self.quantities[name]
                is_fixed = set(mentions(*quantity.formulas)) <= self.system.parameters.keys()
                each = None if is_fixed else self.cancelled(self.body(total), source)
                if each is not None:
                    self.opened.add(name)
                is_force = each is not None and quantity.kind == "force"
                return self.force(f"{name}_per_{source.name}", each, quantity) if each and is_force else each
            case n.Product() | n.Div() | n.Neg():
                candidates = children if isinstance(total, n.Product) else children[:1]
                # `lambda * S` keeps its force whole, even if that has S in it too.
                for at in sorted(
                    range(len(candidates)), key=lambda at: source.name not in names(children[at])
                ):
                    if (each := self.cancelled(children[at], source)) is not None:
                        return tidied(total, [*children[:at], each, *children[at + 1 :]])
            case n.SumOver(variable, _, body) if variable not in free_variables(source):
                return (each := self.cancelled(body, source)) and tidied(total, [each])
            case n.Power(base, n.Num(exponent)) if base is source and exponent > 1:
                return source ** (exponent - 1)
            case n.Sum() if any(self.cancelled(term, source) for term in children):
                return n.add(*(self._each(term, source) for term in children))
            case n.If(condition) if any(self.cancelled(branch, source) for branch in children[1:]):
                return n.If(condition, *(self._each(branch, source) for branch in children[1:]))
            case n.Call(_, (a, b)) if built_in(total).chooses and any(
                self.cancelled(x, source) for x in (a, b)
            ):
                wins = n.Compare("<=" if built_in(total).profile is Profile.LEAST else ">=", a, b)
                return n.If(wins, self._each(a, source), self._each(b, source))
        return None
