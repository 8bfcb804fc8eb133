# A baseline: interpolation between the sensors, with integration behind a high-pass filter.
name: interpolation
_target_: piggo.interpolation
