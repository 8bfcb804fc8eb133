"""The `Law` protocol: all that the model, the engines and the files ask of a member law. It needs no torch."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np

from piggo.core.model import Model, stored_law
from piggo.core.options import FilterOptions
from piggo.core.structure import Structure
from piggo.model.graph import Graph, build_graph
from piggo.model.laws.sliders import Sliders

if TYPE_CHECKING:
    from piggo.model.laws.spline import Spline

Groups = tuple[str | None, ...] | None  # a name for each law, None among them for edges with none; or one law for all
NEGLIGIBLE = 0.02  # of the typical member force: a smaller dependence on an input is ignored


class LawArrays(NamedTuple):
    """A law as the kernels hold it. The parts that it does not use are empty, so each kernel is compiled once."""

    breaks: np.ndarray = np.zeros((0, 0))  # these three are of a piecewise polynomial
    table: np.ndarray = np.zeros(0)
    sliders: Sliders = Sliders()
    network: list[np.ndarray] | None = None  # the paper's
    perceptron: Mapping[str, np.ndarray] | None = None  # the neural law's
    called: Callable[..., Callable[[int], None]] | None = None  # makes the callback to any other law


class LawChanges(NamedTuple):
    """One-sigma changes to `LawArrays`, whose amounts a filter holds as states."""

    tables: np.ndarray = np.zeros(0)
    sliders: np.ndarray = np.zeros((0, 0))  # [changes, 3 sliders]
    readouts: np.ndarray = np.zeros(0)


class TrainedRange(NamedTuple):
    """What a law has seen. The arrays hold the extension, the rate and the turn of each group in turn."""

    reach: np.ndarray  # the largest size in training
    effects: np.ndarray  # the law's slope, in typical member forces for a typical value
    beyond: str  # what the law does outside, for a warning


class Law:
    """What members add to their nominal springs and dashpots. The defaults describe a law that adds nothing.

    A user's class inherits these names, so they are chosen not to meet its own.
    """

    stored_kind: ClassVar[str] = "custom"  # its name in a model file
    has_kernel: ClassVar[bool] = True  # it is compiled outright on the nodes
    has_modal_kernel: ClassVar[bool] = True  # and on the modes
    has_uncertainty: ClassVar[bool] = False  # training leaves it a covariance
    usual_filter: ClassVar[FilterOptions] = FilterOptions()
    memory_size: int = 0  # internal states in each member

    def __bool__(self) -> bool:
        return self is not NO_LAW

    # Where it acts, and what it does to small motion.

    @property
    def adds_force(self) -> bool:
        return False

    @property
    def law_groups(self) -> Groups:
        return None

    @property
    def depends_on_turn(self) -> bool:
        """Whether it is known to need more than the members' extensions and rates, or to give a moment."""
        return False

    def law_of_edges(self, structure: Structure) -> np.ndarray:
        """Return [edges]: which group's law each follows, or -1 if its group has none."""
        if self.law_groups is None:
            return np.zeros(len(structure.edges), np.int64)
        index = {group: number for number, group in enumerate(self.law_groups)}
        return np.array([index.get(group, -1) for group in structure.group_of_edges], np.int64)

    def memory_mask(self, structure: Structure) -> np.ndarray:
        """Return [edges, memory size]: the internal states that each edge has."""
        return np.ones(self.memory_size, bool) & structure.can_move[:, None]

    def added_stiffness(self, structure: Structure) -> np.ndarray:
        """Return [edges]: what it is known to add in small motion, over the member's stiffness."""
        return np.zeros(len(structure.edges))

    def force_at_rest(self, structure: Structure) -> np.ndarray:
        """Return [edges], N: its force with no motion and no load."""
        return np.zeros(len(structure.edges))

    def slider_limits(self, structure: Structure) -> tuple[np.ndarray, np.ndarray]:
        """Return [edges] twice, m: the largest permanent set that it can leave, and its mean slip (0 if unknown)."""
        return np.full(len(structure.edges), np.inf), np.zeros(len(structure.edges))

    # What training has left unknown.

    def trained_range(self) -> TrainedRange | None:
        return None

    def gate_moments(self) -> tuple[float, float]:
        """Return the prior mean and standard deviation of an edge's gate."""
        return 1.0, 1.0

    def uncertain_modes(self, count: int) -> np.ndarray:
        """Return [modes, parameters]: at most `count` one-sigma changes, those that matter most to the force first."""
        return np.zeros((0, 0))

    # On the compiled engine.

    def why_not_compiled(self, structure: Structure, for_trials: bool = False) -> str:
        """Return an empty string if it can be. `for_trials`, its Jacobian need not be exact."""
        return ""

    def kernel_graph(self, structure: Structure) -> Graph:
        """Return the messages that it needs: one a member, if it is the same from both ends."""
        return build_graph(structure, mutual=True)

    def kernel_arrays(self, structure: Structure, graph: Graph) -> LawArrays:
        return LawArrays()

    def kernel_weights(self, structure: Structure, graph: Graph) -> list[Any]:
        """Return the table and then the network of `kernel_arrays` as tensors, if the kernels find their gradient."""
        return []

    def kernel_changes(self, modes: np.ndarray) -> LawChanges:
        """Return `uncertain_modes` as the kernels hold them."""
        raise NotImplementedError

    # In other forms.

    def as_module(self) -> Any:
        """Return the torch module that defines it; None for no law."""

    def as_spline(self) -> "Spline | None":
        """Return its curves and sliders, if it consists of such."""
        return None

    def stored_sizes(self) -> dict[str, Any]:
        """Return what a model file needs to build it again, before it loads `stored_arrays`."""
        return {}

    def stored_arrays(self) -> dict[str, np.ndarray]:
        return {}


NO_LAW = Law()


def law_of(model: Model | None) -> Law:
    """Return a model's law, without importing torch for it."""
    return stored_law(model) or NO_LAW
