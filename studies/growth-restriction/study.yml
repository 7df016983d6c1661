# Simulated nights. No real woman is in these tables, and they are no evidence about growth restriction.
#
# Forty healthy and twenty growth-restricted pregnancies have up to four nights each, at any age from 24 weeks.
# What make_tables.py plants, for the reports to find:
# - Growth-restricted babies move 0.7 times as often, and are born earlier, the quietest first.
# - Movements fall by 4 % a week, and are most frequent at about 22:00.
# - The device misses more with a higher BMI and an anterior placenta. A scorer reads each woman's first night.
# - In about one later night of twenty, the sensor comes off.
format: 1
title: Simulated nights in healthy and growth-restricted pregnancies
simulated: true
sessions: sessions.csv
events: events.csv.gz
min_scorable_h: 2
cohorts:
  healthy: {group: [healthy]}
analyses:
  quality:
    protocol: data_quality
    group: group
  groups:                           # do the groups differ?
    protocol: group_comparison
    rater: device
    group: group
    scale: ratio
    covariates: [bmi, placenta]
    baselines: {group: healthy, placenta: posterior}
    compare_slopes: true
  nights:                           # how much does one night tell?
    protocol: reliability
    rater: device
    scale: ratio
  centiles:                         # what is usual at each week, and where do the restricted babies lie?
    protocol: reference_centiles
    rater: device
    fit_on: healthy
    group: group
  history:
    protocol: participant_history
    rater: device
  failures:                         # for whom does the device miss movements?
    protocol: detection_factors
    reference: scorer
    rater: device
    factors: [bmi, placenta]
  counts:                           # how much do false events shrink the difference between the groups?
    protocol: count_validity
    reference: scorer
    rater: device
