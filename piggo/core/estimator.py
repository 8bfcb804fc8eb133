"""What a job asks of a model."""

from typing import Protocol

from piggo.core.estimate import Estimate
from piggo.core.record import Record
from piggo.core.structure import Structure


class Estimator(Protocol):
    """A method that turns a structure and a record into an `Estimate`. A function of those two is one too.

    If it is a LightningModule, the job's trainer fits it first. Otherwise a method `fit(structure, records)` is called
    first, if it has one.
    """

    def estimate(self, structure: Structure, record: Record) -> Estimate:
        """Raises `NotApplicableError` for a structure that the method cannot be used on."""
