"""The baselines as `validate` uses them: to predict the readings of a sensor that is held out."""

import functools
from collections.abc import Sequence

import numpy as np

from piggo.analysis.baselines import expansion, interpolation, kalman
from piggo.core.errors import NotApplicableError
from piggo.core.record import Record
from piggo.core.structure import Channel, Structure
from piggo.inference.diagnose.validation import Predictor

MAX_SAMPLES = 100_000  # they hold a whole record's states, where PiGGO's filter works in constant memory


def _within_limit(predict: Predictor, structure: Structure, record: Record, channels: Sequence[Channel]) -> np.ndarray:
    if len(record.time) > MAX_SAMPLES:
        raise NotApplicableError(f"the record has over {MAX_SAMPLES:,} samples. Validate a part of it to compare.")
    return predict(structure, record, channels)


PREDICTORS: dict[str, Predictor] = {
    name: functools.partial(_within_limit, module.predict)
    for name, module in {"interpolation": interpolation, "expansion": expansion, "kalman": kalman}.items()
}
