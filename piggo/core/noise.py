"""Every noise level that a filter needs. `calibration` finds them from a record."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any

from piggo.core.errors import InputError, choices_hint


@dataclass(frozen=True)
class ChannelNoise:
    """SI values for one channel or unknown load."""

    std: float  # of the sensor's white noise
    rms: float  # of the signal about its mean
    mean: float = 0.0  # the likely offset if the channel has `bias: unknown`, else the level of an input
    bandwidth: float = 0.0  # Hz, of an input
    # Of an unknown load on modes. Each peak adds to its spectrum, and has an RMS over `rms`, a frequency in Hz and a
    # damping ratio. An ambient load's peak acts on the nodes; its low-pass part on the modes, with a share for each.
    peaks: tuple[tuple[float, ...], ...] = ()
    shares: tuple[float, ...] = ()
    drift: float = 0.0  # per √s: the random walk of the offset, if the channel has `bias: drifting`
    corner: float = 0.0  # Hz, of a support's motion: below it, the displacement's spectrum is flat


@dataclass(frozen=True, kw_only=True)
class Tuning:
    """What a record showed about the model. The default is a model that explains its record."""

    held: bool = False  # the parameters stay at `parameters`, and their uncertainty widens the bands
    parameters: dict[str, float] = field(default_factory=dict)  # "block/label" -> value; others keep their prior
    covariance_root: dict[str, list[float]] = field(
        default_factory=dict
    )  # their rows of a square root of the covariance
    structure: str = ""  # a digest of the one that they belong to
    uses_law: bool = True
    nodal_error: float = 0.0  # m/s²: random forces on the nodes, over their masses, at the record's usual level
    sensor_floor: float = 0.0  # the least noise on a sensor, as a share of its signal
    settling: float = 0.0  # s after a start in motion, by the end of which the law has faded in
    band_scale: float = 1.0  # from the errors at left-out sensors
    slip_speeds: list[float] = field(default_factory=list)  # m/s: each member's usual rate, if they slip beside a law
    lasting_odds: float = -1.5  # the log odds of the share of a slip that lasts; all had this before version 13
    lines: list[str] = field(default_factory=list)  # for the verdict: what was held, and why
    left_out: dict[str, float] = field(default_factory=dict)  # as in `Verdict`
    warnings: list[str] = field(default_factory=list)
    grades: dict[str, list[str]] = field(default_factory=dict)  # kind of quantity -> its grade, and the reason


@dataclass(frozen=True)
class LinearFit:
    """A linear model of one form, with the spectra of what drives it."""

    form: str
    modes: int
    values: dict[str, float]  # "block/label" -> value; most are logs
    std: dict[str, float]  # of the logs of the factors that an estimate reports
    sensitivity: list[list[list[float]]]  # [u/v/a, coordinates, coordinates]: the covariance that their errors add
    slipping: tuple[int, ...] = ()  # the edges that may carry a force which the form lacks


@dataclass(frozen=True)
class Candidate:
    """One of the models whose estimates are averaged."""

    name: str
    weight: float
    settings: "LinearFit | NoiseSettings"  # the second for the extended filter


@dataclass(frozen=True)
class NoiseSettings:
    """The result of calibration: the noise variances, and the candidate models with their weights."""

    step: float  # s, the usual time between samples
    channels: dict[str, ChannelNoise]
    model_error: float  # each member's unmodelled force, over its recent RMS force
    initial_speed: float = 0.0  # m/s RMS at the first sample; zero for a start from rest
    tuning: Tuning | None = None  # None: masses and damping are exact, and the model is trusted
    yield_error: float = 0.0  # with hysteresis: the relative error of a member's strength
    modes: int = 0  # of the modal model that they were found for; 0 for a model of the nodes
    candidates: tuple[Candidate, ...] = ()  # with none, the extended filter runs alone on the values above
    is_calibrated: bool = False  # so each record gets its own start and tests; False for those made by hand
    dead_channels: tuple[str, ...] = ()  # that had no readings in calibration, and that these settings do without


def check_channels(noise: NoiseSettings, names: Iterable[str]) -> None:
    for name in names:
        if name not in noise.channels:
            raise InputError(f"The noise settings have no entry for '{name}'. {choices_hint(name, noise.channels)}")


def is_held(noise: NoiseSettings) -> bool:
    return noise.tuning is not None and noise.tuning.held


def retuned(noise: NoiseSettings, **changes: Any) -> NoiseSettings:
    return replace(noise, tuning=replace(noise.tuning or Tuning(), **changes))
