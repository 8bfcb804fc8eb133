"""The structure's dynamics. `gnode.py` defines the physics, and `dynamics.py` makes it a state-space model."""
