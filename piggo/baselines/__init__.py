"""The simple methods that PiGGO has to beat. None of them is tuned on the truth."""
