# Simulated scans, with ultrasound, a device and the mother's button side by side. No real woman is in this study, and
# it is no evidence of any detector's accuracy. The recordings are made in the cache on the first run.
format: 1
title: Simulated clinic scans, seen by ultrasound, a device and the mother
simulate:
  rig: lai                          # six acoustic sensors, and an accelerometer above the bump
  women: 12
  weeks: [32]
  weeks_spread: 4                   # each woman comes once, between 28 and 36 weeks
  duration_s: 900
  raters: [ultrasound, mother]      # add `truth` to see what ultrasound itself misses
  seed: 0
detectors:
  device: {method: lai2018}
analyses:
  quality:
    protocol: data_quality
  events:
    protocol: event_agreement
    reference: ultrasound
    raters: [device, mother]
  counts:
    protocol: count_validity
    reference: ultrasound
    rater: device
  epochs:
    protocol: epoch_agreement
    reference: ultrasound
    raters: [device, mother]
