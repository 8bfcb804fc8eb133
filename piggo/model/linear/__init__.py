"""The structure linearised at rest: its matrices, its modes, and the forms that it may really have."""
