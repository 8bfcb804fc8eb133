"""A filter's state: its blocks, its step, its sensors and its outputs."""
