"""The physics: kinematics, edge laws, graph convolutions, integrators and their compiled twins."""
