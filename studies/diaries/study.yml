# Simulated diaries. No real woman is in these tables, and they are no evidence that any alarm rule works.
#
# Three hundred women count kicks on most days from about 28 weeks, and also time how long ten movements take.
# They wear a belt meanwhile, which records half as many again as they feel.
# What make_tables.py plants, for the reports to find:
# - Movements fall by 3 % a week. There are 0.85 times as many when a woman sits as when she lies.
# - Small babies move 0.8 times as often and are born earlier. Smokers have more of them.
# - About 7 % of births are urgent, for fetal compromise. In seven of ten of those, movements fall in the last days.
# - The women are randomised to a leaflet, which has no effect.
format: 1
title: Simulated kick diaries, followed to birth
simulated: true
participants: participants.csv
sessions: sessions.csv.gz
variables:
  arm: {label: Trial arm}
  age: {label: Maternal age, unit: years}
  bmi: {label: BMI, unit: kg/m²}
  smoker: {label: Smoking, levels: {0: never, 1: current}}
  weight_g: {label: Birth weight, unit: g}
  sga: {label: Small for gestational age}
  compromise: {label: Urgent birth for fetal compromise}
  condition: {label: Posture}
  kicks: {label: Kicks, type: count}
  to_ten: {label: Time to ten movements, unit: min}
  movements_per_hour: {label: Belt's movements per hour, type: number}
analyses:
  women:                            # who are they?
    protocol: baseline_table
    columns: [age, bmi, smoker]
    group: arm
  small:                            # do fewer kicks at 28 to 32 weeks go with a small baby?
    protocol: birth_outcomes
    endpoint: sga
    case: "yes"
    predictor: kicks
    weeks: [28, 32]
    covariates: [bmi, smoker]
    baselines: {smoker: never}
  trial:                            # did the leaflet change birth weight?
    protocol: birth_outcomes
    endpoint: weight_g
    predictor: arm
    baselines: {arm: control}
  alarms:                           # whom would each rule have warned?
    protocol: alarm_rules
    outcome: kicks
    endpoint: compromise
    case: "yes"
    rules:
      under ten: {below: 10}
      halved: {ratio_below: 0.5}
      low twice: {ratio_below: 0.6, in_a_row: 2}
  posture:                          # does the same baby seem quieter when she sits?
    protocol: condition_comparison
    outcome: kicks
    condition: condition
    scale: ratio
    baselines: {condition: lying}
