name: piggo
method: auto  # ekf, or reduced once a dense covariance would be too slow
estimate_stiffness: true
latent_inputs: true
estimate_offsets: true
estimate_degradation: true  # of members with memory, as they yield
law_modes: 12
spike_threshold: 5.0
rank: 320
guard: true  # fit and weigh several candidate models; false trusts the one that was given
without_forms: []  # forms that the structure does not have: bending, rocking, torsion, attached, supports, or all
