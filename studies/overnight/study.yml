# Simulated nights, in the design of Nishihara et al. 2015. No real woman is in this study, and it is no evidence
# of any detector's accuracy. The recordings are made in the cache on the first run.
format: 1
title: Simulated overnight monitoring, from 24 to 36 weeks
simulate:
  rig: nishihara                    # one sensor on the abdomen and one on the thigh
  women: 12
  weeks: [24, 28, 32, 36]
  missed_visits: 4                  # which leaves 44 nights, as in the paper
  duration_s: 14400                 # 4 h; the paper recorded whole nights
  rate_hz: 40
  raters: [truth, scorer]           # the scorer reads the trace by eye, and misses weak movements
  change_per_week: -0.027           # the planted trend: 2.7 % fewer movements each week
  seed: 0
detectors:
  device: {method: nishihara2015}
analyses:
  quality:
    protocol: data_quality
  agreement:                        # the paper's first experiment: the detector against a manual scorer
    protocol: epoch_agreement
    reference: scorer
    raters: [device]
    epoch_s: 10
  counts:                           # what only a simulation can show: how the count follows every true movement
    protocol: count_validity
    reference: truth
    rater: device
  trend:                            # its second: movements per hour over the weeks
    protocol: gestational_trend
    outcome: movements_per_hour
    rater: device
    visits: [24, 28, 32, 36]
  review:
    protocol: session_review
    rater: device
  history:
    protocol: participant_history
    rater: device
