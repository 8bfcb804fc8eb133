"""From a Hydra config to a job's objects."""
