"""The lowest modes of sparse K and M, either of which may be singular, and the static shapes that they leave out.

Both come from one factorisation of K + s M, with a small positive shift s.
"""

import functools
import hashlib
import logging
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from piggo.core.errors import InputError
from piggo.io.array_cache import cached

DENSE_ROWS, CACHED_ROWS = 600, 10_000
BATCHES = 24, 48, 101  # modes that are found at once; beyond those, as many as are asked for
SHIFTS = 1e-9, 1e-7, 1e-5  # of a typical row's K over its M; an export's rounding can make K a little negative
LOOSE, GAP = 1e-8, 1e-4  # a mode with no stiffness has less of its rows' own than this, and of the next mode's
ROUNDING = 1e-14
EQUAL = 1e-7  # squared frequencies this near are one, and their shapes any mix
SWEEPS = 4  # of a subspace iteration
NEW = 1e-9  # the share of a static shape's energy that must lie outside the others

log = logging.getLogger(__name__)


class Modes(NamedTuple):
    squares: np.ndarray  # (rad/s)^2; exactly zero where nothing is strained
    shapes: np.ndarray  # [rows, modes], of unit modal mass

    def first(self, count: int) -> "Modes":
        return Modes(self.squares[:count], self.shapes[:, :count])


class Pencil:
    def __init__(self, stiffness: sp.csr_array, mass: sp.csr_array, source: str) -> None:
        self.stiffness = stiffness
        self.mass = mass
        self.source = source
        self.rows = mass.shape[0]
        self._massive = np.flatnonzero(mass.diagonal() > 0)
        if not len(self._massive):
            raise InputError(f"{source}: nothing that can move has mass. Give a node a `mass`, or a section a density.")
        ratios = stiffness.diagonal()[self._massive] / mass.diagonal()[self._massive]
        self._typical = float(np.median(ratios[ratios > 0])) if ratios.any() else 1.0
        self._found: dict[int, Modes] = {}

    @functools.cached_property
    def _factor(self) -> tuple[float, Callable[[np.ndarray], np.ndarray]]:
        """The shift, and the solver."""
        for shift in self._typical * np.array(SHIFTS):
            shifted = sp.csc_array(self.stiffness + shift * self.mass)
            try:
                options = {"SymmetricMode": True}  # with no pivoting, as for a Cholesky factor: far less fill
                factor = sp.linalg.splu(shifted, "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options=options)
            except RuntimeError:
                continue
            if self.rows > CACHED_ROWS or self._is_definite(factor, shifted):  # the test copies the factor
                return shift, factor.solve
        raise self._unsolvable()

    @staticmethod
    def _is_definite(factor: "sp.linalg.SuperLU", matrix: sp.csc_array) -> bool:
        return bool((factor.U.diagonal()[factor.perm_c] > ROUNDING * matrix.diagonal()).all())

    def _unsolvable(self) -> InputError:
        return InputError(
            f"{self.source}: the structure holds a mechanism that has no mass, or its stiffness or mass is negative "
            "in some motion, as when it buckles under `gravity`. Check the supports and the joints, and that any "
            "matrices are whole and not swapped."
        )

    def _kept(self, what: bytes, find: Callable[[], tuple[np.ndarray, ...]]) -> tuple[np.ndarray, ...]:
        return cached(hashlib.sha256(self._digest + what).hexdigest()[:32], find) if self.rows > CACHED_ROWS else find()

    @functools.cached_property
    def _digest(self) -> bytes:
        digest = hashlib.sha256(b"1")  # raise this when the results change
        for matrix in (self.stiffness, self.mass):
            for array in (matrix.indptr, matrix.indices, matrix.data):
                digest.update(np.ascontiguousarray(array).data)
        return digest.digest()

    def _dense_shapes(self, root: np.ndarray, count: int) -> np.ndarray:
        """With the small shift a free body's compliance would drown the others, so a first round finds a better one."""
        shift, solve = self._factor
        compliances = np.linalg.eigvalsh(root.T @ solve(root))[::-1]
        finite = compliances[compliances > 100 * ROUNDING * compliances[0]][:count]
        finite = finite[finite < 0.5 / shift] if finite[-1] < 0.5 / shift else finite  # of modes that strain
        deflections = sp.linalg.splu(sp.csc_array(self.stiffness + self.mass / np.median(finite))).solve(root)
        compliances, mixes = scipy.linalg.eigh(root.T @ deflections)
        return deflections @ mixes[:, ::-1][:, : min(count, int(np.sum(compliances > 1e-10 * compliances[-1])))]

    def _raw_shapes(self, count: int) -> np.ndarray:
        shift, solve = self._factor
        if len(self._massive) <= max(DENSE_ROWS if self.rows <= CACHED_ROWS else 0, 2 * count + 1):
            weights, axes = np.linalg.eigh(self.mass[self._massive][:, self._massive].toarray())
            if weights[0] < -1e-6 * weights[-1]:
                raise self._unsolvable()
            root = np.zeros((self.rows, len(weights)))  # of M
            root[self._massive] = axes * np.sqrt(np.maximum(weights, 0.0))
            return self._dense_shapes(root, count)
        log.log(logging.INFO if self.rows > CACHED_ROWS else logging.DEBUG, "Finding %d modes.", count)
        inverse = sp.linalg.LinearOperator(self.mass.shape, solve, dtype=float)
        start = np.random.default_rng(0).standard_normal(self.rows)
        try:
            return sp.linalg.eigsh(self.stiffness, count, self.mass, sigma=-shift, OPinv=inverse, v0=start, tol=1e-10)[
                1
            ]
        except sp.linalg.ArpackError:
            raise self._unsolvable() from None

    def _solve(self, count: int) -> tuple[np.ndarray, ...]:
        shapes = self._raw_shapes(count)
        shapes = shapes / np.sqrt(np.abs(np.sum(shapes * (self.mass @ shapes), axis=0)))
        try:
            squares, mixes = scipy.linalg.eigh(shapes.T @ (self.stiffness @ shapes), shapes.T @ (self.mass @ shapes))
        except (np.linalg.LinAlgError, ValueError):
            raise self._unsolvable() from None
        shapes = shapes @ mixes
        own = self.stiffness.diagonal() @ shapes**2
        sizes = np.abs(squares)
        is_last = (sizes <= ROUNDING * own.max()) | ((sizes < LOOSE * own) & (sizes < GAP * np.r_[squares[1:], 0.0]))
        squares[: 1 + np.flatnonzero(is_last).max(initial=-1)] = 0.0
        if squares.min() < 0:
            raise self._unsolvable()
        # Stored states need the same signs, and the same mix of equal modes, on every machine.
        weights = np.random.default_rng(0).random(self.rows) * self.mass.diagonal()
        for equal in np.split(np.arange(len(squares)), 1 + np.flatnonzero(np.diff(squares) > EQUAL * squares[1:])):
            if len(equal) > 1:
                some = shapes[:, equal]
                shapes[:, equal] = some @ np.linalg.eigh(some.T @ (weights[:, None] * some))[1]
        return squares, shapes * np.where(weights @ shapes < 0, -1.0, 1.0)

    def lowest(self, count: int) -> Modes:
        """Return the lowest modes: fewer, if the structure has no more."""
        batch = next((size for size in BATCHES if size >= count), count)
        if batch not in self._found:
            self._found[batch] = Modes(*self._kept(b"%d modes" % batch, functools.partial(self._solve, batch)))
        return self._found[batch].first(count)

    def count_below(self, frequency: float) -> int:
        """The modes under this, in rad/s; at most the last of `BATCHES`."""
        for batch in BATCHES:
            if (count := int(np.sum(self.lowest(batch).squares < frequency**2))) < batch:
                break
        return count

    def _beyond(self, modes: Modes, loads: np.ndarray) -> np.ndarray:
        """The part of the static deflections that the modes leave out."""

        def outside(shapes: np.ndarray) -> np.ndarray:
            return shapes - modes.shapes @ (modes.shapes.T @ (self.mass @ shapes))

        shift, solve = self._factor
        rest = loads - self.mass @ (modes.shapes @ (modes.shapes.T @ loads))
        return outside(solve(rest + shift * (self.mass @ outside(solve(rest)))))  # which takes the shift out again

    def static_shapes(self, loads: np.ndarray, modes: Modes) -> np.ndarray:
        """[rows, shapes], each of unit stiffness: with the modes they span the deflections under these loads."""

        def find() -> tuple[np.ndarray, ...]:
            shares = modes.shapes.T @ loads
            shapes = self._beyond(modes, loads)
            gram = shapes.T @ (self.stiffness @ shapes)
            elastic = modes.squares > 0
            whole = np.abs(gram.diagonal()) + (1 / modes.squares[elastic]) @ shares[elastic] ** 2
            whole += np.sum(shares[~elastic] ** 2, axis=0) / self._typical
            scale = np.divide(1, np.sqrt(whole), out=np.zeros_like(whole), where=whole > 0)
            energies, mixes = np.linalg.eigh(gram * np.outer(scale, scale))
            return (shapes @ (scale[:, None] * mixes[:, energies > NEW] / np.sqrt(energies[energies > NEW])),)

        key = hashlib.sha256(np.ascontiguousarray(loads).data).digest() + b"%d static" % len(modes.squares)
        return self._kept(key, find)[0] if loads.size else loads

    def deflection(self, loads: np.ndarray) -> np.ndarray:
        """[rows, loads]: static, and without any motion that strains nothing."""
        modes = self.lowest(BATCHES[0])
        elastic = modes.shapes[:, modes.squares > 0] / np.sqrt(modes.squares[modes.squares > 0])
        return elastic @ (elastic.T @ loads) + self._beyond(modes, loads)

    def softest_loads(self, places: sp.csr_array, count: int) -> np.ndarray:
        """[places, patterns], orthonormal: about the span of the forces on these places that deflect them most."""

        def find() -> tuple[np.ndarray, ...]:
            patterns = np.random.default_rng(0).standard_normal((places.shape[0], count))
            for _ in range(SWEEPS):
                patterns, triangle = np.linalg.qr(places @ self._factor[1](places.T @ patterns))
                patterns *= np.where(triangle.diagonal() < 0, -1.0, 1.0)  # the same on every machine
            return (patterns,)

        if places.shape[0] <= count:
            return np.eye(places.shape[0])
        return self._kept(hashlib.sha256(places.indices.data).digest() + b"%d softest" % count, find)[0]

    def forget_factor(self) -> None:
        """Drop the factorisation. It is most of the memory."""
        vars(self).pop("_factor", None)
