# A simulated cohort on the rig of Qin et al. 2023: two three-axis accelerometers. No real woman is in this study, and
# it is no evidence of any method's accuracy. The recordings are made in the cache on the first run.
#
# The comments marked "paper" give the paper's size and rule. The paper does not say what its dictionaries learned from;
# here each woman is scored by dictionaries learned from the others.
format: 1
title: Simulated recordings, scored by Qin's Kalman filter and dictionaries
simulate:
  rig: qin
  women: 10                         # paper: 4
  weeks: [33]
  weeks_spread: 4
  duration_s: 1800                  # paper: 3600
  raters: [truth, mother, observer]
  seed: 0
detectors:
  device:
    method: qin2023
    train: {rater: mother}
    # paper: offset: initial and threshold: 0.5
analyses:
  quality:
    protocol: data_quality
  felt:                             # the paper's standard: a movement that the mother did not feel counts as false
    protocol: event_agreement
    reference: mother
    raters: [device]
  all_movements:                    # what only a simulation can show: both against every movement that took place
    protocol: event_agreement
    reference: truth
    raters: [device, mother]
    window_s: [-1.5, 3.5]           # the truth is on time, and the mother is late
  counts:                           # does the count rise and fall with movement?
    protocol: count_validity
    reference: truth
    rater: device
