# A signal-to-noise ratio of 25 in power.
name: snr25
ratio: 0.2  # noise RMS over signal RMS: a power ratio of 25
