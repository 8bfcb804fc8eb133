"""A chain of masses, exported as matrices."""

import numpy as np
import scipy.io
import scipy.sparse as sp
from frames import loaded

import piggo

MASSES, SPRING = 5, 400.0


FILES = {"stiffness": "k.mtx", "mass": "m.mtx", "dofs": "dofs.csv"}


def held_chain(masses=MASSES):
    difference = sp.eye_array(masses) - sp.eye_array(masses, k=-1)
    return sp.csr_array(SPRING * difference.T @ difference), sp.eye_array(masses, format="csr")


def chain_frequencies(masses=MASSES, count=MASSES):
    return np.sqrt(SPRING) / np.pi * np.sin(np.pi * (2 * np.arange(count) + 1) / (4 * masses + 2))


def exported(folder, stiffness, mass, rows=None, **more):
    for name, matrix in (("k.mtx", stiffness), ("m.mtx", mass)):
        scipy.io.mmwrite(folder / name, sp.coo_array(matrix))
    rows = rows or [f"{node + 1},x" for node in range(mass.shape[0])]
    (folder / "dofs.csv").write_text("\n".join(["node,direction", *rows, ""]))
    return {"matrices": FILES | more}


def frequencies(description, folder):
    return piggo.check(loaded(description, folder)).frequencies
