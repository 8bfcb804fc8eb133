"""Name the likely fault in a set-up, by mending each suspect in turn and seeing whether the sensors then agree."""

import contextlib
import itertools
import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from piggo.core.errors import InputError
from piggo.core.noise import retuned
from piggo.core.progress import task
from piggo.core.record import Record, signal_of
from piggo.core.structure import Channel, Structure
from piggo.dynamics.eigen import CACHED_ROWS
from piggo.dynamics.kinds import adds_force, memory_size
from piggo.dynamics.places import count
from piggo.estimation.calibration import Calibration, guess_with_level, liveliest_window
from piggo.estimation.factory import make_space
from piggo.estimation.spectra import filled, incoherent_share
from piggo.estimation.trials import FAIR, PLAUSIBLE, Held, Trial, tried
from piggo.estimation.updating import Updating, cautious
from piggo.spaces.state_space import StateSpace

SUSPICIOUS = 0.01  # an error at left-out sensors, beyond their noise, that starts the search
CURE = 0.35  # mending the fault must cut that error to this share
CURE_BY_AN_EDGE = 0.15  # one stiffness can imitate much, so it must do better
CURED = 0.5  # and to this, at most
RIVAL = 1.3  # a second suspect whose error is within this factor is named too
LEEWAY = 0.1  # in the log of the error: how much worse than the set-up as given a suspect may look at first
HOPELESS = 1.5  # an error that deserves a warning even with no cause to name
INCOHERENT = 0.3  # of the response, beyond what the measured inputs could have caused
UNEXPLAINED = 0.03  # the nodal error, over the response's acceleration, that goes with a missing load
SAMPLES = 1000  # searched
OF_A_KIND = 3  # suspects that get a walk, at most
WALK_STEPS = 7
UNITS = {9.80665: "g and m/s²", 100.0: "cm and m, or mg and m/s²", 1000.0: "mm and m, or kN and N"}
SMALL = 100  # states


class Effort(NamedTuple):
    channels: int  # suspected, of the sensors and of the inputs
    places: int  # for each of those
    edges: int
    rough_stiffness: tuple[float, ...]  # log factors, for a first look
    walks: int  # the most promising suspects get one each


# A large structure's passes are dear, but its many sensors show better which one is at fault.
THOROUGH, BRIEF = Effort(4, 10, 12, (0.0, -0.4, 0.4), 7), Effort(2, 5, 2, (0.0,), 2)
UNDER_LOADS = Effort(4, 2, 0, (0.0,), 2)  # on modes: unknown loads hide all but gross faults


class Suspect(NamedTuple):
    """The set-up as it would be with one fault mended."""

    kind: str
    message: str
    structure: Structure
    record: Record


def _channel_suspects(structure: Structure, record: Record, channels: list[Channel]) -> Iterator[Suspect]:
    def with_values(values: dict[str, np.ndarray]) -> Record:
        return replace(record, values=record.values | values)

    for channel in channels:
        name, signal = channel.name, signal_of(record, channel)
        message = f"channel '{name}' seems to be mounted backwards. If so, give it `scale: -1`."
        yield Suspect("sign", message, structure, with_values({name: -signal}))
        for (size, units), power in itertools.product(UNITS.items(), (1, -1)):
            message = (
                f"channel '{name}' seems to be in the wrong unit: it reads about {size:.3g} times too "
                f"{'high' if power < 0 else 'low'}, as between {units}. Check its `unit` and `scale`."
            )
            stated = replace(channel, noise=channel.noise and channel.noise * size**power)
            mended = replace(structure, channels=tuple(stated if c == channel else c for c in structure.channels))
            yield Suspect("unit", message, mended, with_values({name: signal * size**power}))
    for first, second in itertools.combinations(channels, 2):
        if first.kind.removeprefix("ground_") == second.kind.removeprefix("ground_"):
            swapped = {first.name: signal_of(record, second), second.name: signal_of(record, first)}
            message = f"channels '{first.name}' and '{second.name}' seem to be swapped. Check their cables and columns."
            yield Suspect("swap", message, structure, with_values(swapped))


def _place_suspects(structure: Structure, record: Record, channels: list[Channel], places: int) -> Iterator[Suspect]:
    names = structure.node_names
    for channel in (channel for channel in channels if channel.node >= 0):
        others = np.setdiff1d(np.flatnonzero(~structure.held[:, channel.direction]), [channel.node])
        distance = np.linalg.norm(structure.position[others] - structure.position[channel.node], axis=1)
        for node in others[np.argsort(distance, kind="stable")[:places]]:
            moved = tuple(replace(c, node=int(node)) if c == channel else c for c in structure.channels)
            message = (
                f"channel '{channel.name}' seems to be on the wrong floor or node: it fits "
                f"'{names[node]}' far better than '{names[channel.node]}'. Check its `node`."
            )
            yield Suspect("place", message, replace(structure, channels=moved), record)


def _stiffness_suspects(structure: Structure, record: Record, edges: np.ndarray) -> Iterator[Suspect]:
    def scaled(factor: np.ndarray | float) -> Structure:
        linear = (
            structure.linear.stiffened(factor) if structure.linear and isinstance(factor, float) else structure.linear
        )
        return replace(structure, stiffness=structure.stiffness * factor, linear=linear)

    for power, word in ((-1, "high"), (1, "low")):
        for size in (10.0, 100.0) * (structure.n_dofs <= CACHED_ROWS):
            message = f"the stiffnesses seem about {size:g} times too {word} for the masses. Check the units of both."
            yield Suspect("all", message, scaled(size**power), record)
        for edge in edges:
            message = f"the stiffness of '{structure.edge_names[edge]}' seems about 10 times too {word}. Check it."
            yield Suspect(
                "edge", message, scaled(np.where(np.arange(len(structure.edges)) == edge, 10.0**power, 1.0)), record
            )


class _Case:
    """One suspect, ready to filter."""

    def __init__(self, suspect: Suspect, like: Trial, effort: Effort, in_motion: bool) -> None:
        self.suspect, self.started = (
            suspect,
            like.point._replace(evidence=like.point.evidence._replace(log_likelihood=0.0)),
        )
        options = replace(like.space.options, method="ekf", substeps=None, latent_inputs=False, law_modes=0)  # quickest
        self.space = make_space(suspect.structure, like.space.law, options, like.space.step)
        guess, self.acceleration = guess_with_level(suspect.structure, suspect.record, self.space.modes)
        self.guess = guess if in_motion else replace(guess, initial_speed=0.0)
        self.first_look = min(map(self._look, effort.rough_stiffness))

    def _look(self, stiffness: float) -> float:
        names = self.space.layout.parameter_names()
        values = {name: stiffness for name in names if name.startswith(("stiffness/", "part/"))}
        noise = retuned(cautious(self.guess, self.acceleration), parameters=values, doubt=_no_doubt(self.space))
        trial = tried(self.space, self.started._replace(noise=noise), self.suspect.record)
        return float(np.mean([math.log(item.nmse) for item in trial.left_out])) if trial.left_out else math.inf

    def error(self) -> float:
        """At left-out sensors: the least along a walk, whose end is no good if the model is also wrong in form."""
        path = Updating(self.space, self.suspect.record, self.guess, self.acceleration).walk(WALK_STEPS, False)
        points = [path[index] for index in {0, len(path) // 2, len(path) - 1}]
        sure = (point._replace(noise=retuned(point.noise, doubt=_no_doubt(self.space))) for point in points)
        return min(tried(self.space, point, self.suspect.record).error for point in sure)


def _no_doubt(space: StateSpace) -> dict[str, list[float]]:
    """Bands are not needed here."""
    return {name: [] for name in space.layout.parameter_names()}


def _suspects(best: Trial, record: Record, effort: Effort) -> list[Suspect]:
    structure = best.space.structure
    # A channel stands out by the size of its innovations, high or low.
    sizes = np.log(np.std(best.point.evidence.innovations, axis=0) + 1e-9)
    sensors = [structure.sensors[index] for index in np.argsort(-np.abs(sizes - np.median(sizes)), kind="stable")]
    channels = sensors[: effort.channels] + [c for c in structure.channels if c.is_input][: effort.channels]
    moved = np.abs(best.point.moves[: count(best.space.layout["stiffness"])])
    return [
        *_channel_suspects(structure, record, channels),
        *_place_suspects(structure, record, channels, effort.places),
        *_stiffness_suspects(structure, record, np.argsort(-moved, kind="stable")[: effort.edges]),
    ]


def _search(calibration: Calibration, best: Trial) -> str | None:
    first = liveliest_window(best.space.structure, calibration.part, SAMPLES)
    record, in_motion = calibration.part.window(first, first + SAMPLES), bool(first or best.point.noise.initial_speed)
    effort = THOROUGH if best.space.layout.size <= SMALL else BRIEF
    effort = UNDER_LOADS if best.space.modes and best.space.structure.loads else effort
    as_given, cases = _Case(Suspect("", "", best.space.structure, record), best, effort, in_motion), list[_Case]()
    suspects = _suspects(best, record, effort)
    with task("Looking for a fault", len(suspects), "suspect") as advance:
        for suspect in suspects:
            with contextlib.suppress(InputError):  # as for a stiffness that no step could follow
                case = _Case(suspect, best, effort, in_motion)
                if case.first_look < as_given.first_look + LEEWAY:
                    cases = _most_promising([*cases, case])[: effort.walks]
            advance(1)
    cures = sorted(((case.error(), case.suspect) for case in cases), key=lambda cure: cure[0])
    found = _good_enough(cures, best.error)
    if found:  # this test costs a walk
        found = _good_enough(found, as_given.error())
    if not found or found[0][0] > RIVAL * cures[0][0]:
        return None
    return " Or else ".join(suspect.message for error, suspect in found[:2] if error <= RIVAL * found[0][0])


def _good_enough(cures: list[tuple[float, Suspect]], unmended: float) -> list[tuple[float, Suspect]]:
    """Each cure comes with the error that it leaves."""
    return [
        (error, suspect)
        for error, suspect in cures
        if error <= min(CURED, unmended * (CURE_BY_AN_EDGE if suspect.kind == "edge" else CURE))
    ]


def _most_promising(cases: list[_Case]) -> list[_Case]:
    """The best first, and only a few of a kind."""
    ranked = sorted(cases, key=lambda case: case.first_look)
    kinds = [case.suspect.kind for case in ranked]
    return [case for rank, case in enumerate(ranked) if kinds[:rank].count(kinds[rank]) < OF_A_KIND]


def _missing_load(structure: Structure, calibration: Calibration, best: Trial) -> str | None:
    tuning, record = best.point.noise.tuning, calibration.part
    if structure.loads or tuning is None or tuning.nodal_error < UNEXPLAINED * calibration.acceleration:
        return None
    inputs, sensors = (
        np.array([filled(record.time, signal_of(record, channel)) for channel in channels])
        for channels in (structure.inputs, structure.sensors)
    )
    remedy = "List it under `loads`, as `{kind: ambient}` if it may act anywhere."
    if not len(inputs):
        return f"a load seems to be missing: the structure does not vibrate freely, and nothing drives it. {remedy}"
    if adds_force(best.space.law) and best.error < FAIR:  # coherence says little of a nonlinear structure
        return None
    if (share := incoherent_share(inputs, sensors)) < INCOHERENT:
        return None
    return (
        f"the measured inputs cannot linearly cause {share:.0%} of the response. Either the members are nonlinear "
        f"(`piggo fit` learns that), or a load seems to be missing. {remedy}"
    )


def _too_sure(furthest: Trial, best: Trial) -> str | None:
    if furthest.largest_move <= PLAUSIBLE or furthest.error > min(FAIR, best.error * RIVAL):
        return None  # a move that the left-out sensors do not bear out imitates something else
    if furthest.may_imitate:
        return (
            "the data want most parameters far from their stated values, and even then the sensors predict one "
            "another poorly. The model may be wrong in form: compare its frequencies with the peaks from `piggo check`."
        )
    index = int(np.abs(furthest.point.moves).argmax())
    name = furthest.space.layout.parameter_names()[index]
    block, _, label = name.removeprefix("modal ").partition("/")
    block = "stiffness" if block == "part" else block
    assert furthest.point.noise.tuning is not None
    if block not in ("stiffness", "mass", "damping", "gain"):
        return None
    return (
        f"the data want the {block} of '{label}' at {math.exp(furthest.point.noise.tuning.parameters[name]):.2g} times "
        f"its nominal value, {furthest.largest_move:.0f} standard deviations off. Raising `uncertainty.{block}` would "
        "allow it, and update the rest better; or correct the structure file."
    ) + " Too much mass and too little stiffness look alike, so check both." * (block in ("stiffness", "mass"))


def likely_faults(calibration: Calibration, held: Held, search: bool = True) -> list[str]:
    best, space, fault = held.best, held.best.space, None
    suspicious = best.error > SUSPICIOUS or held.furthest.largest_move > PLAUSIBLE
    if memory_size(space.law):  # when a member slips is hard to tell from afar, so left-out sensors miss more
        suspicious = best.error > FAIR
    if search and best.left_out and suspicious and space.is_compiled:
        fault = _search(calibration, best)
    fault = fault or _missing_load(space.structure, calibration, best) or _too_sure(held.furthest, best)
    if fault is None and best.error > HOPELESS:
        worst = "".join(
            f", '{item.channel.name}' least of all" for item in sorted(best.left_out, key=lambda i: i.nmse)[-1:]
        )
        fault = (
            f"the model cannot predict its own sensors{worst}. Check their units, signs and places, and the structure."
        )
    return [fault] if fault else []
