# A study is this file and the tables that it names. Paths start at this folder.
#
#   fmlib check THIS_FOLDER      lists every problem
#   fmlib run THIS_FOLDER        writes the reports
format: 1
title: My study

# The two tables come with a few made-up rows. Delete this line once you have replaced them.
simulated: true

# One row for each session: session, participant, and any of duration_s, gestational_age,
# start, recording and your own columns. CSV, Excel, SPSS, Stata and SAS files are all read.
sessions: sessions.csv

# One row for each mark: session, rater, onset_s, and any of duration_s and label.
# Delete this line if you have no marks.
events: events.csv

# One row for each pregnancy: participant, and any of gestation_at_birth, due_date and your own columns.
# participants: women.csv

# If your headers differ from those above, give ours and then yours. To use lines like these,
# delete the # and one space from each, including the first.
# columns:
#   participant: Patient ID
#   gestational_age: GA
#   duration_s: Length (min)

# Labels, units and levels, for the reports. An identifying column is kept out of them all.
# variables:
#   bmi: {label: BMI, unit: kg/m²}
#   smoker: {label: Smoking, levels: {0: never, 1: current}}
#   hospital_number: {identifying: true}

# For sensor recordings, add a `recording` column to the sessions, and say what the files hold.
# `fmlib inspect FILE > device.yml` drafts this for you; then write `device: device.yml`.
# device:
#   rate_hz: 100
#   channels:
#     belt: {axes: [Ax, Ay, Az], kind: acceleration, site: abdomen, unit: g}
#     Thigh: {kind: acceleration, site: reference, unit: g}
#   marks:
#     Button: {rater: mother}
#
# Each detector becomes a rater, under the name that you give it.
# detectors:
#   counter: {method: pretrained, weights: 2, aim: counting}
#   learned:
#     method: adaptive
#     train: {rater: ultrasound}

# Report on one with `fmlib run THIS_FOLDER --cohort late`. The cohort `all` always exists.
# `--all-cohorts` runs them all, and sets them side by side.
cohorts:
  late: {gestational_age: {min: 32}}
  # north: {site: [north]}

# Each analysis becomes a report. To change a protocol, work on a copy: `fmlib copy NAME THIS_FOLDER`.
analyses:
  quality:
    protocol: data_quality
  events:
    protocol: event_agreement
    reference: ultrasound
    raters: [mother]
  epochs:
    protocol: epoch_agreement
    reference: ultrasound
    raters: [mother]
  # trend:
  #   protocol: gestational_trend
  #   outcome: movements_per_hour    # or a column of the sessions table
  #   rater: ultrasound
  #   visits: [28, 32, 36]
