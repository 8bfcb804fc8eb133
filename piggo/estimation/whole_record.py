"""A whole record in, an estimate out: the one path that the commands, the API and the experiments share."""

from dataclasses import replace

from torch import nn

from piggo.core.errors import InputError
from piggo.core.model import Model
from piggo.core.noise import NoiseSettings
from piggo.core.options import PAPER_FILTER, FilterOptions
from piggo.core.record import Estimate, Record
from piggo.core.structure import Structure
from piggo.core.threads import one_thread
from piggo.dynamics.laws import EdgeLaw
from piggo.dynamics.paper_law import PaperLaw
from piggo.estimation.batch import run_filter
from piggo.estimation.extrapolation import warn_if_beyond_training
from piggo.estimation.factory import check_dimension, chosen_method, find_noise, make_filter, make_space
from piggo.estimation.open_loop import run_open_loop
from piggo.estimation.smoother import run_smoother


def default_options(model: Model | None) -> FilterOptions:
    """The filter that belongs to the method by which the model was fitted."""
    law = model.law if model else None
    if isinstance(law, PaperLaw):
        return PAPER_FILTER
    if law is not None and not isinstance(law, EdgeLaw):
        return replace(PAPER_FILTER, method="open_loop")
    return FilterOptions(gates=bool(model and model.gated))


@one_thread()
def estimate_record(
    structure: Structure,
    record: Record,
    law: nn.Module | None,
    options: FilterOptions,
    noise: NoiseSettings | None = None,
    smooth: bool = False,
    keep_covariance: bool = False,
    progress: bool = False,
) -> Estimate:
    check_dimension(structure, law)
    if options.method == "open_loop" and not smooth:
        estimate = run_open_loop(structure, law, options, record)
    else:
        if noise and not 2 / 3 < record.step / noise.step < 1.5:
            raise InputError(
                f"{record.source} is sampled at {1 / record.step:.5g} Hz, but the noise settings are for "
                f"{1 / noise.step:.5g} Hz. Leave them out, or make them from a record at this rate."
            )
        space = make_space(structure, law, options, noise.step if noise else record.step)
        if smooth and (chosen_method(space) != "ekf" or keep_covariance):
            raise InputError(
                "The smoother needs the extended filter, and keeps no covariances. "
                "Choose the ekf filter, or do not smooth."
            )
        noise = noise or find_noise(space, record)
        if smooth:
            estimate = run_smoother(space, noise, record, progress)
        else:
            estimate = run_filter(make_filter(space, noise), record, keep_covariance, progress)
    warn_if_beyond_training(law, structure, estimate.u.mean, estimate.v.mean)
    return estimate
