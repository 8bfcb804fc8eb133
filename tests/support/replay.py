"""The filter with its gains held fixed, as a plain recurrence in torch."""

import numpy as np
import torch

from piggo.core.compiling.sparse import Sparse
from piggo.filters.tape import Advance, Restart, TapedLinearStep


def replay(space, first, events):
    """[samples, observed channels]: the innovations, from the state `first`."""

    def tensor(array):
        return torch.tensor(array)

    state, least, innovations = tensor(first), tensor(space.layout.least()), []
    for event in events:
        if isinstance(event, Restart):
            state = state.index_fill(0, tensor(np.arange(event.states.start, event.states.stop)), 0.0)
        elif isinstance(event, TapedLinearStep):
            pattern = event.linear.transition
            transition = Sparse(pattern.pointer, pattern.column, event.values).to_scipy(len(state)).toarray()
            moved = tensor(event.moved) + tensor(transition) @ (state - tensor(event.before))
            state = state.index_copy(0, tensor(event.linear.states.astype(np.int64)), moved)
        elif isinstance(event, Advance):
            state = torch.cat(
                [space.equations(state, event.step, event.substeps, event.law_share), state[space.moving :]]
            )
        else:
            white = tensor(event.whitening) @ (
                tensor(np.nan_to_num(event.observed)) - space.equations.readings(state, event.law_share)
            )
            is_used = tensor(event.whitening.diagonal() > 0)
            innovations.append(torch.where(is_used, tensor(event.std) * white, tensor(event.innovation)))
            change = torch.nn.functional.pad(white @ tensor(event.cross), (0, len(state) - event.cross.shape[1]))
            state = torch.maximum(state + change, least)
    return torch.stack(innovations)
