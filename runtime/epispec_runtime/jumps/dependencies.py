"""What must be worked out again after each jump of a large process."""

from collections import defaultdict
from collections.abc import Iterable

from epispec_runtime.jumps.process import Process

BRANCHES = 8  # of each node in the tree of sums
_MANY_READERS = 32


class Dependencies:
    """A task is a shape and the cells of its result and its operands. It comes after those that it reads.

    The tasks are the terms, then the flows, and then the nodes of the tree, which have the last two shapes.
    After flow `j`, the `lists` of tasks numbered in `after[j]` are worked out in turn. The last has all.

    A list has what follows from one state, or from one *hub*: a total of compartments, or a term with many
    readers. Other lists stop short of a hub, so they stay small, and a jump within a total doesn't touch it.
    """

    def __init__(self, process: Process) -> None:
        terms = process.terms()
        self._process, self._totals, self.shapes = process, terms.totals, terms.shapes
        self.tasks = [(shape, cell, *rest) for cell, (shape, *rest) in enumerate(terms.terms, process.cells)]
        self.root = process.cells + len(self.tasks)
        self.depth = next(depth for depth in range(1, 64) if BRANCHES**depth >= process.flows)
        self.leaves: int = BRANCHES**self.depth
        self.tree_size: int = (self.leaves * BRANCHES - 1) // (BRANCHES - 1)
        self.cells = self.root + 2 * self.tree_size
        self._readers: defaultdict[int, list[int]] = defaultdict(list)
        self._ranks: dict[int, int] = {}
        for number, (_, cell, *operands) in enumerate(self.tasks):
            self._note(number, cell, operands)
        self._add_tree([terms.rates[rate] for rate in process.rate.tolist()])
        self._hubs = {
            cell
            for cell in range(process.cells, self.root)
            if cell in self._totals or len(self._readers[cell]) > _MANY_READERS
        }
        self.lists: list[list[int]] = []
        self._found: dict[int, tuple[int, set[int]]] = {}
        self.after = [self._after(flow) for flow in range(process.flows)]
        self.lists.append(self._in_order(range(len(self.tasks))))
        sizes = [sum(len(self.tasks[task]) for task in some) for some in self.lists]
        self.usual_work = sum(sizes[number] for some in self.after for number in some) // process.flows

    def _note(self, task: int, cell: int, operands: Iterable[int]) -> None:
        self._ranks[cell] = 0
        for operand in operands:
            self._readers[operand].append(task)
            self._ranks[cell] = max(self._ranks[cell], self._ranks.get(operand, 0) + 1)

    def _add_tree(self, rates: list[int]) -> None:
        """As in a heap, the branches of node `k` start at `k * BRANCHES + 1`."""
        level = range(first := self.tree_size - self.leaves, first + len(rates))
        for node, rate, heads in zip(level, rates, self._process.heads.tolist(), strict=True):
            self._note(len(self.tasks), self.root + node, (rate, heads))
            self.tasks.append((len(self.shapes), self.root + node, rate, heads))
        while level.start:
            level = range((level[0] - 1) // BRANCHES, (level[-1] - 1) // BRANCHES + 1)
            for node in level:
                first = self.root + node * BRANCHES + 1
                self._note(len(self.tasks), self.root + node, range(first, first + BRANCHES))
                self.tasks.append((len(self.shapes) + 1, self.root + node, first))

    def _in_order(self, tasks: Iterable[int]) -> list[int]:
        """With those of one shape together, where they can be."""

        def place(task: int) -> tuple[int, ...]:
            shape, cell = self.tasks[task][:2]
            return (0, self._ranks[cell], shape, task) if cell < self.root else (1, task)

        return sorted(tasks, key=place)

    def _following(self, start: int) -> tuple[int, set[int]]:
        """The number of a state's or a hub's list, and the hubs at which that stops."""
        if start not in self._found:
            tasks = {start - self._process.cells} if start in self._hubs else set()
            hubs, waiting = set(), [start]
            while waiting:
                for task in self._readers[waiting.pop()]:
                    if (cell := self.tasks[task][1]) in self._hubs:
                        hubs.add(cell)
                    elif task not in tasks:
                        tasks.add(task)
                        waiting.append(cell)
            self._found[start] = len(self.lists), hubs
            self.lists.append(self._in_order(tasks))
        return self._found[start]

    def _after(self, flow: int) -> list[int]:
        changes = self._process.changes(flow)
        changed = {cell for cell, _ in changes}
        waiting = list(changed)
        while waiting:
            for hub in self._following(waiting.pop())[1] - changed:
                members = self._totals.get(hub)
                if members is None or sum(members[cell] * change for cell, change in changes) != 0:
                    changed.add(hub)
                    waiting.append(hub)
        return [number for cell in sorted(changed) if self.lists[number := self._following(cell)[0]]]
