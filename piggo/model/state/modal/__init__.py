"""The state of a structure that is reduced to its modes."""
