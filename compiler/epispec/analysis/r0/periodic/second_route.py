"""The periodic R0 by a second route: with new infections divided by it, a tiny seed in the model's own flows
and events must come back to its size after a period. No derivative is taken as a formula.
"""

from functools import partial

import numpy as np

from epispec.analysis.r0.periodic.equations import RESCALED, WEIGHT, Equations, Loop, rescaled
from epispec.analysis.r0.periodic.rows import Along
from epispec.analysis.r0.periodic.runs import Move, Runner, Sketch
from epispec.analysis.r0.second_route import withheld
from epispec.diagnostics import listed
from epispec.expression.nodes import ZERO, Expr, Ref, add, divide
from epispec.system.core import DEFINED, remembered

_SIZE = Ref("#seed")
# The first can't saturate. The others are for formulas such as 1 - exp(-I), which lose a seed so small.
_TRIES = ((1e-60, 1e-8), (1e-9, 1e-5), (1e-6, 1e-6))  # its size, as a share of the population, and rtol


def confirm(along: Along, loop: Loop, disease: str | None) -> None:
    """Refuse unless the seed does what is said. It is tried just below and just above the number."""
    (r0,), growth = along.solved(loop)
    if not 0 < r0 < np.inf:
        return
    equations, own = along.equations, loop.block.names
    unlinearised = partial(_unlinearised, equations, loop, disease)
    sketch, seen = remembered(equations.cache, (loop.key, disease), unlinearised), None
    people = max((np.nan_to_num(along.values[x], posinf=0).max() for x in equations.uninfected), default=0)
    for share, rtol in _TRIES:
        size, runner = np.array(share * (people or 1)), Runner.of(equations.system, sketch, rtol)
        given = dict(zip(own, size * growth.shapes.repeat(2, axis=0).T, strict=True))
        given |= {name: np.zeros(()) for name in (*equations.tallies, RESCALED.name)}
        given |= {WEIGHT.name: np.array([0.999, 1.001]) / r0, _SIZE.name: size}
        state, turnover = runner(along.values, along.lengths, np.zeros(2, np.intp), given)
        with np.errstate(all="ignore"):
            change = turnover[:, 0] - turnover[:, 1] + np.log(state[:, 0, : len(own)].sum(axis=1) / size)
        if RESCALED.name in runner.changing:
            change += state[:, 0, runner.changing.index(RESCALED.name)]
        if change[0] < 0 < change[1]:
            return
        seen = change if seen is None and not np.isnan(change).any() else seen
    if seen is not None:
        what = (
            f"it came out as {r0:.6g}, but with new infections divided by that, a tiny seed in"
            f" {listed(own, most=6)} still {'grows' if seen[0] >= 0 else 'dies out'} from period to period"
            " in the model's own equations"
        )
        raise withheld(disease, what, own[0], equations.split)


def _unlinearised(equations: Equations, loop: Loop, disease: str | None) -> Sketch:
    """The infected of this loop are thinned or multiplied as they go, all alike, so that they stay tiny."""
    system, own = equations.system, loop.block.names
    others = {
        Ref(x) for x, force in system.forces.items() if disease and force.disease not in (None, disease)
    }
    definitions = [(leaf, ZERO if leaf in others else formula) for leaf, formula in system.formulas(*DEFINED)]
    closed = equations.closing(equations.infected.difference(own), definitions)
    held = {*equations.infected.difference(own), *equations.tallies}
    if equations.is_steady:
        held.update(
            equations.disease_free.given,
            set(equations.uninfected) - set(equations.whole.partition.only_infection),
        )
    moves, gains, losses = [], list[Expr](), list[Expr]()
    for flow in system.flows:
        source, target = (
            end.name if end and end.name not in held else None for end in (flow.source, flow.target)
        )
        amount, is_new = closed(flow.total), target in own and equations.split.is_new(flow)
        if is_new:
            moves += [Move(None, target, WEIGHT * amount), *([Move(source, None, amount)] if source else [])]
            gains.append(WEIGHT * amount)
        elif source or target:
            moves.append(Move(source, target, amount))
        if source in own and (is_new or target not in own):
            losses.append(amount)
        elif target in own and source not in own and not is_new:
            losses.append(-amount)
    gain, loss = (divide(add(*terms), add(*map(Ref, own)), guarded=True) for terms in (gains, losses))
    moves += [Move(name, None, gain - loss, True) for name in own]
    pulses = []
    for event in system.events:
        values = {
            one.target.name: closed(one.value) for one in event.assignments if one.target.name not in held
        }
        for one in (one for one in event.assignments if one.target.name in own):
            terms = equations.pulsed.terms[one]
            weighted = (WEIGHT * x if flow and equations.whole.is_new(flow) else x for x, flow in terms)
            values[one.target.name] = closed(add(*weighted))
        if not values.keys().isdisjoint(own):
            values |= rescaled({name: values.get(name, Ref(name)) for name in own}, _SIZE)
        pulses += [equations.pulse(event, values.items())] if values else []
    compartments = (*own, *(name for name in system.compartments if name not in held and name not in own))
    return Sketch(compartments, tuple(x for x in moves if x.rate is not ZERO), tuple(pulses), (gain, loss))
