# Plans for a study that has not begun, so there are no sessions. Every number below is made up: put in your own.
# To take the variances from a pilot, add one of these analyses to the pilot's study.yml, with `pilot: true`.
format: 1
title: Planning the next study
analyses:
  trend:                      # 80 % power to find a fall of a quarter from 24 to 36 weeks
    protocol: study_planning
    goal: trend
    visits: [24, 28, 32, 36]
    session_min: 60
    change_pct: -25
    dropout: 0.15
  groups:                     # the same power to find a quarter fewer movements in the smaller of two groups
    protocol: study_planning
    goal: groups
    group_share: 0.33
    sessions_per_woman: 2
    change_pct: -25
  sensitivity:                # a device's sensitivity to within 5 points
    protocol: study_planning
    goal: sensitivity
    half_width: 0.05
    session_min: 30
  kappa:                      # its kappa to within 0.05
    protocol: study_planning
    goal: kappa
    half_width: 0.05
    session_min: 30
