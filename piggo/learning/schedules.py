"""The default schedule of the learning rate."""

from torch.optim import Optimizer
from torch.optim.lr_scheduler import LambdaLR

from piggo.core.errors import InputError


def cooling(optimizer: Optimizer, epochs: int, share: float) -> LambdaLR:
    """Constant, and then falling linearly to zero over the last `share` of the epochs."""
    if not 0 <= share <= 1:
        raise InputError(f"train.cooling={share} is out of range. Use 0 to 1.")
    return LambdaLR(optimizer, lambda epoch: min(1.0, (1 - epoch / epochs) / share) if share else 1.0)
