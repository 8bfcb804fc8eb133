# A signal-to-noise ratio of 25 dB.
name: snr25db
ratio: 0.0562341  # noise RMS over signal RMS: 25 dB
