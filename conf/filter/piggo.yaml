# PiGGO's filter: the extended one, or the reduced one on a large structure.
name: piggo
method: auto  # ekf, or reduced once a dense covariance would be too slow
smooth: null  # true lets later samples improve earlier ones; null does so on all but simulated systems
estimate_stiffness: true  # false keeps the stated stiffnesses
latent_inputs: true  # false takes each measured input as it is, with white noise
estimate_offsets: true  # false subtracts the mean from a channel with `bias: unknown`
estimate_degradation: true  # follow the loss of stiffness and strength of members that yield
law_modes: 12  # directions of the law's uncertainty that are carried as states
spike_threshold: 5.0  # standard deviations; null keeps every sample
rank: 320  # of the reduced filter
guard: true  # fit and weigh several candidate models; false trusts the one that was given
without_forms: []  # forms that the structure does not have: bending, rocking, torsion, attached, supports, all, slipping
