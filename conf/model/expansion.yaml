# A baseline: modal expansion in frequency bands.
name: expansion
_target_: piggo.expansion
