"""Checkpoints of versions 1 and 2, in which Auto had other models.

The run keeps its point, its widths and any final check, and surveys around that point again.
"""

import numpy as np

from mpizo.basics.arrays import State
from mpizo.methods.auto import constants as c
from mpizo.methods.auto.algebra import norm
from mpizo.methods.auto.blocks import Blocks

LAST_VERSION = 2


def upgrade(old: State, version: int, fresh: State, blocks: Blocks) -> State:
    """Return the `old` state with the entries of `fresh`, that of a solver yet to make a step."""
    x, new = old["agent.run.x"], dict(fresh)
    if version == 1:
        level, widths = old["agent.solver._level"], np.ones(x.shape) * old["shared.tuner._widths"]
        new["shared.auto.check.inherited"] = old["shared.verdict.stderr"]
    else:
        level, L = old["agent.auto.probes.level"], old["agent.auto.model.L"]
        widths = norm(L) if L.ndim == 3 else L
        new |= {name: old[name] for name in fresh if ".check." in name and name in old}
    for name in ("moves.base", "moves.anchor", "moves.best", "moves.trail", "tracking.others"):
        new[f"agent.auto.{name}"] = blocks.split(x)
    new["agent.auto.probes.level"] = level[:, None]
    new["agent.auto.survey.size"] = np.maximum(
        fresh["agent.auto.survey.size"], np.abs(blocks.split(x))
    )
    # Beside a bound, their widths tell how much room was left, and not the variable's scale.
    x, widths = blocks.split(x), blocks.split(widths, 1)
    cramped = np.minimum(x - blocks.lower, blocks.upper - x) < c.WIDE * widths
    widths = np.maximum(widths, cramped * norm(fresh["agent.auto.model.L"]))
    new["agent.auto.model.L"] = widths[..., None] * np.eye(blocks.shape[1])
    return old | new
