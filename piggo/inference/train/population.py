"""Several structures of one kind, each with its own records. They share a law, and nothing else."""

from collections.abc import Sequence

from piggo.core.errors import InputError
from piggo.core.record import Record
from piggo.core.structure import Structure, physics_digest

Structures = Structure | Sequence[Structure]  # one for all the records, or one for each of them


def per_record(structures: Structures, records: Sequence[Record]) -> list[Structure]:
    """Return each record's structure. There may be fewer records than structures: they are then the first ones'."""
    return [structures] * len(records) if isinstance(structures, Structure) else list(structures[: len(records)])


def distinct(structures: Structures) -> list[Structure]:
    return [structures] if isinstance(structures, Structure) else list({id(own): own for own in structures}.values())


def first_of(structures: Structures) -> Structure:
    return distinct(structures)[0]


def _kind(structure: Structure) -> str:
    return "has beams or matrices" if structure.linear else f"is {structure.dim}-D"


def population_of(structures: Sequence[Structure]) -> Structures:
    """Return the population, from one for each record.

    Those with the same source, physics and channels are one structure.
    """
    known = dict[tuple, Structure]()
    keys = [(own.source, physics_digest(own), *(channel.name for channel in own.channels)) for own in structures]
    found = [known.setdefault(key, own) for key, own in zip(keys, structures)]
    if len(known) == 1:
        return found[0]
    for own in known.values():
        if not own.can_move.any():
            raise InputError(f"{own.source} has no edges, so it says nothing of a law. Leave it out.")
        if _kind(own) != _kind(found[0]):
            raise InputError(
                f"{found[0].source} {_kind(found[0])}, but {own.source} {_kind(own)}. "
                "A law is fitted to structures of one kind: give each kind a model of its own."
            )
    return found
