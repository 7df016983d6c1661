# Real recordings of ONE woman, seated at home from 26 to 39 weeks, with four inertial units on her abdomen. She marked
# what she felt; there was no ultrasound. From Senanayaka et al. 2021, doi:10.17632/m873dbhy9j.1. They are not shipped.
# Download and unpack them. `fmlib fetch peradeniya-2021 --from DIR` then fills recordings/ and writes sessions.csv.
# Only the contest trains, which takes long on all 109 recordings. `--only epochs` is the button benchmark.
format: 1
title: Abdominal inertial sensors against one mother's button (recordings of Senanayaka et al. 2021)
caveat: >-
  These recordings are all of one woman, and show nothing about other women. Twelve of them shaped the design of
  pretrained and counter, though not their weights, so their figures here are development figures.
  In sub-dataset One she marked only kicks, so a detector that finds other movements there is counted wrong.
sessions: sessions.csv              # its `device` column names one.yml, two.yml or three.yml, which name the buttons
device: peradeniya-2021
detectors:
  pretrained: {method: pretrained}
  counter: {method: pretrained, weights: 2, aim: counting}      # finds fewer movements, and fewer false ones
  nishihara2015: {method: nishihara2015}
  adaptive:
    method: adaptive
    train: &train {rater: mother, split: session, folds: 3}     # learns from some of her sessions, and scores the others
  delay2021: {method: delay2021, train: *train}
analyses:
  quality:
    protocol: data_quality
  epochs:                           # the button benchmark: 10 s epochs, gaps excluded, no lag
    protocol: epoch_agreement
    reference: mother
    raters: [pretrained, nishihara2015]
    epoch_s: 10
  events:
    protocol: event_agreement
    reference: mother
    raters: [pretrained]
  counts:                           # does the count follow what she felt, from one session to the next?
    protocol: count_validity
    reference: mother
    rater: pretrained
  stricter_counts:                  # the same, for the setting that aims at counting
    protocol: count_validity
    reference: mother
    rater: counter
  contest:
    protocol: detector_comparison
    reference: mother
  review:
    protocol: session_review
    rater: pretrained
  history:
    protocol: participant_history
    rater: pretrained
