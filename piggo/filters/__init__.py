"""Extended, unscented and reduced filters. They know a state space, and nothing of structures."""
