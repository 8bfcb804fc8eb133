name: snr25db
ratio: 0.0562341  # noise RMS over signal RMS: 25 dB
