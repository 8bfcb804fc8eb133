"""A chain with a known law, shaken by an integrator that shares no code with the model."""

from dataclasses import replace

import numpy as np
import scipy.integrate
import scipy.interpolate
import scipy.stats
from helpers import chain, smooth_force

import piggo
from piggo.core.structure import Channel

TYPICAL = 0.02  # m, about the RMS extension


LAWS = {  # the extra force over the stiffness
    "none": lambda x: 0 * x,
    "cubic": lambda x: 0.15 * x**3 / TYPICAL**2,
    "clearance": lambda x: 0.8 * np.sign(x) * np.maximum(np.abs(x) - TYPICAL, 0),
    "one-sided": lambda x: -0.5 * np.minimum(x, 0),
    "nearly slack": lambda x: -0.9 * np.minimum(x, 0),
    "softening": lambda x: 0.5 * (TYPICAL * np.tanh(x / TYPICAL) - x),
}


ACCELEROMETERS = (Channel("a1", "acceleration", 1, 0), Channel("a3", "acceleration", 3, 0))


def shaken_chain(law, sensors=ACCELEROMETERS, skip=0, seed=0):
    """Simulated by SciPy, with 5 % stiffness scatter and 5 % noise. Also returns the extensions."""
    rng, samples = np.random.default_rng(seed), 500 + skip
    stiffness, time = 400 * (1 + 0.05 * rng.standard_normal(3)), np.arange(samples) * 0.01
    force = scipy.interpolate.CubicSpline(time, smooth_force(samples, 0.01, 4.0, seed))

    def derivative(t, state):
        stretch, rate = np.diff(state.reshape(2, 3), prepend=0)
        tension = stiffness * stretch + 400 * law(stretch) + 1.0 * rate
        return np.r_[state[3:], np.diff(tension, append=force(t))]

    states = scipy.integrate.solve_ivp(derivative, (0, time[-1]), np.zeros(6), t_eval=time, rtol=1e-7, atol=1e-10).y.T
    fields = {"displacement": states[:, :3], "velocity": states[:, 3:], "strain": np.diff(states[:, :3], prepend=0)}
    fields["acceleration"] = np.array([derivative(*point)[3:] for point in zip(time, states)])
    clean = {"f": force(time)} | {c.name: fields[c.kind][:, max(c.edge, c.node - 1)] for c in sensors}
    values = {name: (x + 0.05 * x.std() * rng.standard_normal(samples))[skip:] for name, x in clean.items()}
    channels = tuple(replace(c, noise=0.05 * clean[c.name].std()) for c in (Channel("f", "force", 3, 0), *sensors))
    return chain(damping=1.0, channels=channels), piggo.Record(time[skip:], values), fields["strain"][skip:].ravel()
