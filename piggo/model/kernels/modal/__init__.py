"""The compiled engine for a structure that is reduced to its modes."""
