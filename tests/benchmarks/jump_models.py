"""Jump processes of several kinds: each as a spec, and as the reactions of mass action that rebop takes."""

from typing import NamedTuple


class Jumping(NamedTuple):
    name: str
    spec: str
    start: dict
    reactions: list  # the rate, what reacts, and what comes of it
    runs: int  # in a batch
    days: int = 365


def _sir(name, people, runs):
    spec = f"compartments:\n S = {people - 10}\n I = 10\n R\n"
    spec += f"flows:\n S -> I at 0.3 * I / {people}\n I -> R at 0.1"
    reactions = [(0.3 / people, ["S", "I"], ["I", "I"]), (0.1, ["I"], ["R"])]
    return Jumping(name, spec, {"S": people - 10, "I": 10}, reactions, runs)


def _vectors():
    spec = """compartments:\n S = 990\n I = 10\n R\n U = 3000\n V
flows:\n S -> I at 2e-4 * V\n I -> R at 0.1\n U -> V at 2e-4 * I\n -> U at 300\n U -> at 0.1\n V -> at 0.1"""
    reactions = [(2e-4, ["S", "V"], ["I", "V"]), (0.1, ["I"], ["R"]), (2e-4, ["U", "I"], ["V", "I"])]
    reactions += [(300, [], ["U"]), (0.1, ["U"], []), (0.1, ["V"], [])]
    return Jumping("Hosts and vectors", spec, {"S": 990, "I": 10, "U": 3000}, reactions, 64)


def _ages(count, runs):
    spec = f"""index a = 1..{count}\ncompartments:\n S[a] = 1000\n I[a] = 2\n R[a]
parameters: C[i, j] = 5e-5 / (1 + abs(i - j)) for i in a for j in a
flows:\n S[a] -> I[a] at sum(C[a, b] * I[b] for b in a)\n I -> R at 0.1"""
    ages = range(count)
    reactions = [
        (5e-5 / (1 + abs(a - b)), [f"S{a}", f"I{b}"], [f"I{a}", f"I{b}"]) for a in ages for b in ages
    ]
    reactions += [(0.1, [f"I{a}"], [f"R{a}"]) for a in ages]
    return Jumping(f"SIR in {count} ages", spec, _start(count, 1000), reactions, runs)


def _patches(count, runs):
    spec = f"""index p = 1..{count}\ncompartments:\n S[p] = 200\n I[p] = 2\n R[p]
flows:\n S[p] -> I[p] at 0.0015 * I[p]\n I -> R at 0.1
 I[p] -> I[p + 1] at 0.02\n I[p] -> I[p - 1] at 0.02"""
    reactions = [(0.0015, [f"S{p}", f"I{p}"], [f"I{p}"] * 2) for p in range(count)]
    reactions += [(0.1, [f"I{p}"], [f"R{p}"]) for p in range(count)]
    reactions += [
        (0.02, [f"I{p}"], [f"I{q}"]) for p in range(count) for q in (p - 1, p + 1) if 0 <= q < count
    ]
    return Jumping(f"SIR in {count} patches", spec, _start(count, 200), reactions, runs)


def _waning():
    spec = """population N:\n S = 49900\n E\n I = 100\n R
flows:\n S -> E at 0.5 * I / N\n E -> I at 0.3\n I -> R at 0.2\n R -> S at 0.01"""
    reactions = [(1e-5, ["S", "I"], ["E", "I"]), (0.3, ["E"], ["I"]), (0.2, ["I"], ["R"])]
    return Jumping("SEIRS", spec, {"S": 49900, "I": 100}, [*reactions, (0.01, ["R"], ["S"])], 16)


def _stages(count=12):
    stages = [f"I{k}" for k in range(count)]
    moves = list(zip(stages, [*stages[1:], "R"], strict=True))
    spec = "compartments:\n S = 20000\n I0 = 20\n" + "".join(f" {target}\n" for _, target in moves)
    spec += f"flows:\n S -> I0 at 1e-5 * ({' + '.join(stages)})\n"
    spec += "".join(f" {source} -> {target} at 1\n" for source, target in moves)
    reactions = [(1e-5, ["S", stage], ["I0", stage]) for stage in stages]
    reactions += [(1, [source], [target]) for source, target in moves]
    return Jumping(f"{count} stages of infection", spec, {"S": 20000, "I0": 20}, reactions, 16)


def _cities(count=30):
    spec = f"""index p = 1..{count}\ncompartments:\n S[p] = 500\n I[p] = 2\n R[p]
flows:\n S[p] -> I[p] at 6e-4 * I[p]\n I -> R at 0.1\n I[p] -> I[q] at 0.002 for q in p"""
    cities = range(count)
    reactions = [(6e-4, [f"S{p}", f"I{p}"], [f"I{p}"] * 2) for p in cities]
    reactions += [(0.1, [f"I{p}"], [f"R{p}"]) for p in cities]
    reactions += [(0.002, [f"I{p}"], [f"I{q}"]) for p in cities for q in cities if p != q]
    return Jumping(f"Travel between all of {count} cities", spec, _start(count, 500), reactions, 4)


def _three_people():
    """Every jump changes the rates so much that the next can't be guessed."""
    spec = "compartments:\n S = 3\n I\n R\nflows:\n S -> I at 500\n I -> R at 500\n R -> S at 500"
    reactions = [(500, [source], [target]) for source, target in ("SI", "IR", "RS")]
    return Jumping("Three people in a fast cycle", spec, {"S": 3}, reactions, 16)


def _start(count, susceptible):
    return {f"{name}{k}": size for k in range(count) for name, size in (("S", susceptible), ("I", 2))}


MODELS = (
    _sir("SIR, 10,000 people", 10_000, 256),
    _sir("SIR, a million people", 1_000_000, 8),
    _vectors(),
    _ages(16, 8),
    _patches(20, 32),
    _patches(200, 4),
    _three_people(),
)
HELD_OUT = (_waning(), _stages(), _cities(), _patches(70, 8), _ages(4, 64))
