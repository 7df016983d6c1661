# A simulated cohort on the rig of Spicher et al. 2025: four inertial units on the abdomen and one on the chest. No real
# woman is in this study, and it is no evidence of any method's accuracy. The recordings are made in the cache on the
# first run.
#
# As it stands it runs in minutes, with short trials, busy babies and little training. The comments marked "paper" give
# the paper's size and inputs. That makes 360 fits, each on many times the data, so allow days or a GPU.
format: 1
title: Simulated inertial recordings, classed by Spicher's forest, BiLSTM and CNN
simulate:
  rig: spicher
  women: 8                          # paper: 21
  weeks: [28]
  weeks_spread: 4
  sessions_per_visit: 2             # paper: 2 or 3 trials each, 49 in all
  duration_s: 200                   # paper: 600 to 900
  movements_per_hour: 240           # remove this for the usual rate
  raters: [mother, observer]        # the observer marks laughs, and the postures that align the sensors
  seed: 0
detectors:
  device:
    method: spicher2025
    model: cnn
    train: {rater: mother, folds: 4}
analyses:
  quality:
    protocol: data_quality
  classifiers:
    protocol: window_classifiers
    rater: mother
    splits: 3                       # paper: 10
    training_shares: [0.25, 0.5]    # paper: [0.25, 0.5, 0.75]
    settings: {trees: 40, searches: 2, epochs: 6, patience: 2}
    # paper: settings: {hop_samples: 1, compress: false, windows_together: 1}
  events:                           # the paper stops at windows; this counts movements
    protocol: event_agreement
    reference: mother
    raters: [device]
  counts:                           # does the count rise and fall with movement?
    protocol: count_validity
    reference: mother
    rater: device
