"""The machinery of sweeps and campaigns."""

from piggo.experiment.sweep.jobs import PlanJobs

__all__ = ["PlanJobs"]
