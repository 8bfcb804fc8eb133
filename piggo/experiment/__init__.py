"""Hydra jobs: Lightning modules, the trained-model store and logging."""
