# Simulated marks, to show the protocols at work. No real woman is in these tables, and
# they are no evidence of any rater's accuracy.
#
# Twelve women have a 20-minute scan at 24, 28, 32 and 36 weeks; four visits are missed.
# Movements were drawn at about 96, 88, 82 and 58 an hour, times a factor for each woman.
# The device catches most of them and adds some of its own. The mother feels fewer, and presses late.
format: 1
title: Made-up scans, marked by ultrasound, a device and the mother
simulated: true
sessions: sessions.csv
events: events.csv
cohorts:
  north: {site: [north]}
  late: {gestational_age: {min: 30}}
analyses:
  quality:
    protocol: data_quality
  epochs:
    protocol: epoch_agreement
    reference: ultrasound
    raters: [device, mother]
  events:
    protocol: event_agreement
    reference: ultrasound
    raters: [device, mother]
  counts:
    protocol: count_validity
    reference: ultrasound
    rater: device
  trend:
    protocol: gestational_trend
    outcome: movements_per_hour
    rater: device
    visits: [24, 28, 32, 36]
