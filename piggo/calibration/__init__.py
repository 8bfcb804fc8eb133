"""Which models may be true of a structure, and how much a record favours each. docs/calibration.md has the method."""
