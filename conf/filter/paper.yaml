# Algorithm 2: u and v alone, and the measured force as it is.
defaults:
  - piggo
  - _self_
name: paper
method: ekf
estimate_stiffness: false
latent_inputs: false
estimate_offsets: false
law_modes: 0
spike_threshold: null
guard: false
