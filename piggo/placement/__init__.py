"""Where to put sensors, from the model alone."""
