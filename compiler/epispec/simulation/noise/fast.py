"""The bias of a step that is far longer than a rate which the noise acts on.

Within such a step the shaken compartment passes each shock on, so the correction for Itô's integral is made
in the wrong direction. Halving the step then changes nothing, so trial paths can't show it.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from epispec.engines.engine import row_layout
from epispec.expression.evaluate import Array
from epispec.lowering.program import Views
from epispec.simulation.columns import columns_of
from epispec.system.balance import net_gains
from epispec.system.core import System, per_system
from epispec.system.parts import Piece, Quantity

_OF_SPREAD, _OF_SIZE = 0.02, 3e-4  # the bias that is allowed
_NUDGE = 1e-7


class Slopes:
    """The drift and each noise at some states, with their Jacobians. Two axes are as in `rows`."""

    def __init__(self, system: System, times: Array, rows: Array, starts: Mapping[str, Array]) -> None:
        count = system.size
        states = rows[..., :count]
        nudges = _NUDGE * np.where(states == 0, _NUDGE, abs(states))
        near = np.repeat(rows[:, :, None], count + 1, axis=2)
        near[:, :, 1:, :count] += nudges[..., None] * np.eye(count)
        probe = _with_fields(system)
        recorded = Views(row_layout(system), state=near.reshape(len(rows), -1, rows.shape[-1]))
        refs = tuple(each.ref for name, each in probe.quantities.items() if name not in system.quantities)
        with np.errstate(all="ignore"):
            found = columns_of(probe, refs).along(np.repeat(times, count + 1), recorded, starts, (len(rows),))
            fields = np.concatenate([x.reshape(*near.shape[:3], -1) for x in found], axis=-1)
            fields = fields.reshape(*near.shape[:3], -1, count)
            slopes = np.moveaxis(fields[:, :, 1:] - fields[:, :, :1], 2, -1) / nudges[:, :, None, None]
        fields, slopes = (np.nan_to_num(x, posinf=0, neginf=0) for x in (fields[:, :, 0], slopes))
        self.drift, self.jacobian = fields[:, :, 0], slopes[:, :, 0]
        self.noise, self.noise_jacobians = fields[:, :, 1:], slopes[:, :, 1:]

    def bias(self, step: float, until: float, spread: Array, size: Array) -> Array:
        """Over what is allowed, for each run. `spread` and `size` are those of each element."""
        unit = np.eye(self.jacobian.shape[-1])
        is_resolved = (abs(self.jacobian).sum(axis=-2) * step < 0.25).all(axis=(1, 2))
        if is_resolved.all():
            return np.zeros(len(spread))
        with np.errstate(all="ignore"):
            slow = np.linalg.inv(unit * (1 + 1e-9) - self.jacobian * (step / 4))[:, :, None]
            fast, noise = unit - slow, self.noise[..., None]
            wrong = (slow @ (self.noise_jacobians @ (fast @ (fast @ noise)))).sum(axis=2)[..., 0] / 2
            memory = np.fmin(until, spread**2 / ((slow @ noise)[..., 0] ** 2).sum(axis=2).mean(axis=1))
            ratios = abs(wrong).mean(axis=1) * memory / (_OF_SPREAD * spread + _OF_SIZE * size)
        return np.where(is_resolved, 0, np.nan_to_num(ratios).max(axis=1))


@per_system
def _with_fields(system: System) -> System:
    """With a definition for each compartment's drift, and then for its share of each noise."""
    added = {}
    for number, flows in enumerate([system.flows, *(noise.flows for noise in system.noise)]):
        gains = net_gains(system, flows, system.compartments)
        for own in system.compartments.values():
            name, piece = f"field {number} of {own.name}", Piece(own.ref.subscripts, gains[own.name])
            added[name] = Quantity(name, "definition", own.indices, (piece,))
    shared = system.shared.setdefault("fields", {})
    return replace(system, quantities={**system.quantities, **added}, shared=shared)
