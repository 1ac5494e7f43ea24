"""Loops. One with a fixed, short run is written out turn by turn; what any other changes is unknown."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress

from epispec.diagnostics import Place
from epispec.expression.nodes import Expr, Ref
from epispec.importers.programs import tree as t
from epispec.importers.programs.calls import Calls
from epispec.importers.programs.obstacles import LOOP
from epispec.importers.programs.values import Failed, Frame, GivenUp, Items, Value
from epispec.importers.programs.variables import MOST_STEPS, NOTHING

_STEPS_OF_A_TRIAL = 20_000
_STEPS_OF_ALL_TRIALS = 60_000


class Loops(Calls, ABC):
    _tried_steps = 0

    @abstractmethod
    def _put(self, target: t.Node, value: Value, frame: Frame, is_outer: bool = False) -> None: ...

    def _loop(self, node: t.Loop, frame: Frame) -> None:
        def turn(counter: t.Node, value: Value) -> Value:
            self._put(counter, value, frame)
            return self.run(node.body, frame) or value

        self._spend(len(self.store) // 50, node.place)
        before = {key: value for key, value in self.store.items() if key[0] is frame}
        counter, over = node.counter, None if t.leaves(node.body) else node.over
        if counter and over and self._each(over, frame, lambda value: turn(counter, value)):
            for key, value in list(self.store.items()):  # what it has added up gets its name now
                is_formula = isinstance(value, Expr) and not isinstance(value, Ref)
                if key[0] is frame and is_formula and before.get(key) is not value:
                    self.store[key] = self.named(value, key[1], node.place)
            return
        self._blur(node, frame)

    def _blur(self, node: t.Loop, frame: Frame) -> None:
        with self._rehearsing():
            many = self._looped_over(node, frame)
            while self._once(node, many, frame):
                pass
        if not self.is_rehearsal:  # with all that it changes unknown, one pass finds its solvers
            self._once(node, many, frame)

    def _looped_over(self, node: t.Loop, frame: Frame) -> Value:
        saved = self.store, self.doubts
        self.store, self.doubts = dict(self.store), {}
        many = self.opened(self.value(node.over, frame)) if node.over else NOTHING
        self.store, self.doubts = saved
        is_column = isinstance(many, Items) and self.language.name == "MATLAB" and many.lie == "column"
        return NOTHING if is_column else many  # one turn takes a column whole

    def _once(self, node: t.Loop, many: Value, frame: Frame) -> bool:
        before, self.store = self.store, dict(self.store)
        self._spend(len(before) // 10, node.place)
        if node.counter:
            self._put(node.counter, self.one_of(many, node.place), frame)
        with suppress(Failed):
            self.run(node.body, frame)
        return self.forget_changes(before, lambda: self.lost(LOOP, node.place))

    def _comprehension(self, node: t.Each, frame: Frame) -> Value:
        inner = Frame(frame, is_in_use=False)

        def turn(value: Value) -> Value:
            self._put(node.counter, value, inner)
            return self._held(self.value(node.value, inner))

        if made := self._each(node.over, frame, turn):
            return made
        self._blur(t.Loop(node.place, (node.value,), node.counter, node.over), inner)
        return self.lost(LOOP, node.place)

    def _each(self, over: t.Node, frame: Frame, turn: Callable[[Value], Value]) -> Items | None:
        """What each turn gives, or None if the loop can't be written out."""
        doubts = dict(self.doubts)
        source = self.value(over, frame)
        values, before = self._run_of(source), self.opened(source)
        self.doubts = doubts

        def all_turns() -> Items:
            self.open_loops += 1
            try:
                made = Items(tuple(self._turns(turn, values or (), over.place)), kind="list")
                if isinstance(before, Items) and not any(before.keys) and self.opened(source) is not before:
                    self.doubts[over.place] = "the loop changes what it runs through, which isn't followed"
                return made
            finally:
                self.open_loops -= 1

        if values is None:
            return None
        return all_turns() if self.in_equations or self.trial_ends else self._trial(all_turns)

    def _turns(
        self, turn: Callable[[Value], Value], values: Sequence[Value], place: Place
    ) -> Iterator[Value]:
        """A loop whose first turns show that it can't end within the limit is refused at once."""
        start = self._steps
        for done, value in enumerate(values, 1):
            yield turn(value)
            ahead = (self._steps - start) * (len(values) - done) // done
            if done > 2 and self._steps + ahead > MOST_STEPS:
                self._spend(ahead, place)

    def _run_of(self, over: Value) -> Sequence[Value] | None:
        items = self._in_turn(over) if self.language.name == "Python" else over
        if not isinstance(items, Items) or items.rest or items.is_matrix:
            return None
        if self.language.name == "MATLAB" and (items.lie, items.kind) != ("row", "array"):
            return None
        return items.values

    def _trial(self, all_turns: Callable[[], Items]) -> Items | None:
        """Outside the equations, a loop that is long or calls a solver is a study of the model."""
        if self._tried_steps > _STEPS_OF_ALL_TRIALS:
            return None
        saved = self.store, self.doubts, self._depth
        steps, was_rehearsal = self._steps, self.is_rehearsal
        self.store, self.doubts, self.is_rehearsal = dict(self.store), dict(self.doubts), True
        self.trial_ends = steps + _STEPS_OF_A_TRIAL
        try:
            return all_turns()
        except (GivenUp, Failed):
            self.store, self.doubts, self._depth = saved
            return None
        finally:
            self._tried_steps += self._steps - steps
            self._steps, self.is_rehearsal, self.trial_ends = steps, was_rehearsal, 0
