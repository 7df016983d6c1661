# Simulated scans on the rig of Lai et al. 2018. No real woman is in this study, and it is no evidence of any
# detector's accuracy: how the types differ here is our invention. studies/imperial-2018 has the real recordings.
#
# This small setting runs in under a minute. The comments give the paper's full setting.
format: 1
title: Simulated scans on Lai's acoustic rig
simulate:
  rig: lai
  women: 12                         # the paper: 44
  duration_s: 900                   # the paper: about 1200
  weeks: [30.1]                     # one scan each, from 25+3 to 34+6 as in the paper
  weeks_spread: 4.7
  movement_types: [general, startle, breathing]
  movements_per_hour: 360           # two in five are general, so 225 gives the paper's 90 general marks an hour
  raters: [ultrasound]
  seed: 0
detectors:
  lai2018: {method: lai2018}
analyses:
  quality:
    protocol: data_quality
  events:
    protocol: event_agreement
    reference: ultrasound
    raters: [lai2018]
    matching: any_overlap           # the paper's rule
  types:
    protocol: movement_types
    reference: ultrasound
    detector: lai2018
  counts:                           # does the count rise and fall with movement?
    protocol: count_validity
    reference: ultrasound
    rater: lai2018
