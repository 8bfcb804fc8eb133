"""A new system: a braced mast whose members soften, in gusts."""

import numpy as np
import scipy.signal
import torch

import piggo


def braced_mast(storeys, rng, stiffness, damping, mass):
    """The geometry: two legs 1 m apart, with a rung and two braces in each storey, and wind on the top two."""
    node = np.arange(2 * storeys + 2)  # even on the left leg, and odd on the right
    left, right = node[2::2], node[3::2]
    ends = [(left - 2, left), (right - 2, right), (left, right), (left - 2, right), (right - 2, left)]
    edges = np.vstack([np.column_stack(pair) for pair in ends])
    return piggo.Structure(
        node_names=tuple(f"n{index}" for index in node),
        position=np.column_stack([node % 2, node // 2]).astype(float),
        mass=np.full(len(node), mass),
        fixed=node < 2,
        edges=edges,
        stiffness=np.full(len(edges), stiffness),
        damping=np.full(len(edges), damping),
        channels=tuple(piggo.Channel(f"wind{index}", "force", int(index), direction=0) for index in left[-2:]),
        source=f"mast {storeys}",
    )


class Softening(piggo.EdgeLaw):
    """The true law: beyond an extension of about `knee`, a member loses the share `loss` of its stiffness."""

    def __init__(self, knee, loss):
        super().__init__()
        self.knee, self.loss = knee, loss

    def forward(self, deformation, members, source, target):
        beyond = deformation.extension - self.knee * torch.tanh(deformation.extension / self.knee)
        axial = -self.loss * members.stiffness * beyond
        return torch.stack([axial, torch.zeros_like(axial)], -1)


def gusts(structure, time, rng, rms, corner):
    """The forcing: noise below `corner` (Hz), in each input."""
    low_pass = scipy.signal.butter(4, corner, fs=1 / time[1], output="sos")
    forces = scipy.signal.sosfilt(low_pass, rng.standard_normal((len(time), len(structure.inputs))), axis=0)
    return rms * forces / forces.std(0)
