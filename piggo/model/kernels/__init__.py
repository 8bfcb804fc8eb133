"""The compiled engine. Tests hold it to `gnode.py`."""
