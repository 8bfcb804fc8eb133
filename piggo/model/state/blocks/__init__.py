"""The blocks of the state, a file each. A new one subclasses `Block`, and joins the list in `state_blocks`."""

import numpy as np

from piggo.core.options import FilterOptions
from piggo.core.structure import Structure
from piggo.model.laws.protocol import Law
from piggo.model.state.blocks.base import Block
from piggo.model.state.blocks.inputs import Inputs
from piggo.model.state.blocks.motion import Memory, NodalMotion
from piggo.model.state.blocks.parameters import Damping, Gates, LawModes, Masses, Stiffness, Strength
from piggo.model.state.blocks.sensors import Offsets, SensorGains
from piggo.model.state.blocks.yielding import Degradation, ResidualError, YieldError


def memory_blocks(
    structure: Structure, options: FilterOptions, law: Law, slips: bool, likeness: np.ndarray | None = None
) -> list[Block]:
    """The law's own states, then what it may get wrong, and last the members' strength. `likeness` [edges, edges]
    correlates those errors."""
    spline = law.as_spline()
    mask = law.memory_mask(structure)
    is_active = spline is None or bool(spline.sliders.weight.any())  # a fit also tries sliders of no weight
    has_memory = (mask.sum(axis=1) > 0) & is_active
    has_sliders = has_memory & (spline is not None)
    likeness = None if likeness is None else likeness[np.ix_(has_sliders, has_sliders)]
    return [
        Memory(structure, mask),
        YieldError(structure, has_sliders, likeness),
        Degradation(structure, has_sliders & options.estimate_degradation, likeness),
        ResidualError(structure, has_memory, slips),
        Strength(structure, options, has_sliders),
    ]


def state_blocks(
    structure: Structure, options: FilterOptions, law: Law, law_modes: np.ndarray, slips: bool
) -> list[Block]:
    """A block that is not wanted has no states. Stored stream states rely on this order."""
    memory, *yielding, strength = memory_blocks(structure, options, law, slips)
    return [
        NodalMotion(structure),
        memory,
        Inputs(structure, options, structure.inputs),
        Offsets(structure, options),
        *yielding,
        Stiffness(structure, options),
        Gates(structure, options, law),
        LawModes(law_modes),
        Masses(structure, options),
        Damping(structure, options),
        strength,
        SensorGains(structure, options),  # last, so that an updating filter can leave them out
    ]
