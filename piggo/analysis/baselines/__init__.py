"""The simple methods that PiGGO is compared with."""
