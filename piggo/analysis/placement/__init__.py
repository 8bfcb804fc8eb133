"""Where to add sensors."""
