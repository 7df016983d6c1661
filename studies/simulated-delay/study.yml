# A simulated cohort on the rig of Delay et al. 2021: one accelerometer in a belt. No real woman is in this study, and
# it is no evidence of any method's accuracy. The recordings are made in the cache on the first run.
#
# As it stands it runs in minutes. The comments marked "paper" give the paper's size and network. That network takes
# minutes for each fit, and the classifiers make 40 large fits and 90 small ones, so allow many hours or a GPU.
format: 1
title: Simulated belt recordings, classed by Delay's four algorithms
simulate:
  rig: delay
  women: 12                         # paper: 120, and 15 more with ultrasound
  weeks: [34]
  weeks_spread: 6                   # each woman comes once, between 28 and 40 weeks
  duration_s: 1200
  raters: [ultrasound, mother, observer]    # the observer marks laughs
  seed: 0
detectors:
  device:
    method: delay2021
    algorithm: 2
    train: {rater: mother}
    # paper: the settings under `classifiers`, with unmarked_peaks: false and decision: likeliest
analyses:
  quality:
    protocol: data_quality
  classifiers:
    protocol: realization_classifiers
    rater: mother
    # paper:
    # settings: {filters: [60, 50, 40], pooling: false, optimizer: sgd, learning_rate: 0.0001, epochs: 300, patience: null}
  events:                           # as the paper's Table 2: which movements did the device and the mother each catch?
    protocol: event_agreement
    reference: ultrasound
    raters: [device, mother]
  counts:                           # does the count rise and fall with movement?
    protocol: count_validity
    reference: ultrasound
    rater: device
