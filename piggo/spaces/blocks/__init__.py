"""The blocks of the state, a file each. A new one subclasses `Block`, and joins the list in `state_blocks`."""

import numpy as np

from piggo.core.options import FilterOptions
from piggo.core.structure import Structure
from piggo.dynamics.kinds import Law, memory_mask, spline_of
from piggo.spaces.blocks.base import Block
from piggo.spaces.blocks.damping import Damping
from piggo.spaces.blocks.degradation import Degradation
from piggo.spaces.blocks.gates import Gates
from piggo.spaces.blocks.inputs import Inputs
from piggo.spaces.blocks.law_modes import LawModes
from piggo.spaces.blocks.masses import Masses
from piggo.spaces.blocks.memory import Memory
from piggo.spaces.blocks.motion import Motion
from piggo.spaces.blocks.offsets import Offsets
from piggo.spaces.blocks.sensor_gains import SensorGains
from piggo.spaces.blocks.set_error import SetError
from piggo.spaces.blocks.stiffness import Stiffness
from piggo.spaces.blocks.strength import Strength
from piggo.spaces.blocks.yield_error import YieldError


def memory_blocks(
    structure: Structure, options: FilterOptions, law: Law, likeness: np.ndarray | None = None
) -> list[Block]:
    """The law's own states, then what it may get wrong, and last the members' strength. `likeness` [edges, edges]
    correlates those errors."""
    spline, mask = spline_of(law), memory_mask(law, structure)
    is_active = spline is None or bool(spline.sliders.weight.any())  # a fit also tries sliders of no weight
    has_memory = (mask.sum(axis=1) > 0) & is_active
    has_sliders = has_memory & (spline is not None)
    likeness = None if likeness is None else likeness[np.ix_(has_sliders, has_sliders)]
    return [
        Memory(structure, mask),
        YieldError(structure, has_sliders, likeness),
        Degradation(structure, has_sliders & options.estimate_degradation, likeness),
        SetError(structure, has_memory),
        Strength(structure, options, has_sliders),
    ]


def state_blocks(structure: Structure, options: FilterOptions, law: Law, law_modes: np.ndarray) -> list[Block]:
    """A block that is not wanted has no states. Stored stream states rely on this order."""
    memory, *yielding, strength = memory_blocks(structure, options, law)
    return [
        Motion(structure),
        memory,
        Inputs(structure, options, structure.inputs),
        Offsets(structure, options),
        *yielding,
        Stiffness(structure, options),
        Gates(structure, options, spline_of(law)),
        LawModes(law_modes),
        Masses(structure, options),
        Damping(structure, options),
        strength,
        SensorGains(structure, options),  # last, so that an updating filter can leave them out
    ]
