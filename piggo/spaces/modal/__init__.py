"""The modal space: for beams, matrices, and whatever is too stiff or too large to follow node by node."""
