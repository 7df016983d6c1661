# Real recordings: acoustic sensors on the abdomen, with a physician's concurrent ultrasound marks, from Lai et al. 2018,
# doi:10.1371/journal.pone.0195728. They are not shipped. `fmlib fetch imperial-2018` puts them in recordings/.
# The contest trains five detectors. `--only events --only merged --only epochs --only types` needs no training.
format: 1
title: Acoustic sensors against ultrasound (recordings of Lai et al. 2018)
sessions: recordings/*.mat          # each file is one session of one woman
device: imperial-fmm
detectors:
  lai2018: {method: lai2018}
  adaptive:
    method: adaptive
    train: &train {rater: ultrasound, labels: [general, startle]}     # cross-fitted over five folds of women
  # Made for accelerometers, and here pointed at the acoustic channels with their other settings unchanged.
  delay2021: {method: delay2021, kind: acoustic, train: *train}
  spicher_forest: {method: spicher2025, model: forest, kind: acoustic, train: *train}
  spicher_bilstm: {method: spicher2025, model: bilstm, kind: acoustic, train: *train}
  spicher_cnn: {method: spicher2025, model: cnn, kind: acoustic, train: *train}
  # These two need other sensors. The contest lists them with the reason.
  nishihara2015: {method: nishihara2015}
  qin2023: {method: qin2023, train: *train}
analyses:
  quality:
    protocol: data_quality
  events: &events                   # what share of each type of movement is detected? Every mark counts here
    protocol: event_agreement
    reference: ultrasound
    raters: [lai2018]
    matching: any_overlap           # as in the paper: one long candidate can detect many marks
    window_s: [-3.5, 1.5]           # the window that the paper describes
    other_windows_s: [[-2, 0]]      # the window that its authors' software scores with
    published:
      lai2018:
        startle: {sensitivity: 0.78, chance_sensitivity: 0.46}
        general: {sensitivity: 0.53, chance_sensitivity: 0.39}
        breathing: {sensitivity: 0.41, chance_sensitivity: 0.44}
    published_source: >-
      Lai et al. 2018, for all 44 women. Its chance levels come from scrambling the detections in time, and ours from
      shifting them circularly, so the two are not the same measure
  merged:                           # the paper's whole rule: marks of one type within 5 s are one movement
    <<: *events
    merge_gap_s: 5
  epochs:                           # the epoch benchmark: 10 s epochs, nothing excluded, no lag
    protocol: epoch_agreement
    reference: ultrasound
    reference_labels: [general, startle]
    raters: [lai2018]
    epoch_s: 10
  types:                            # the paper's discrimination, under its own split and under a split by woman
    protocol: movement_types
    reference: ultrasound
    detector: lai2018
  counts:                           # does the count rise and fall with movement?
    protocol: count_validity
    reference: ultrasound
    reference_labels: [general, startle]
    rater: adaptive
    caveat: >-
      The design of adaptive was chosen on 33 of this data set's 44 women, so on those its figures are development
      figures. Hiccups were marked as startles, which gives a few women very high rates.
  contest:                          # every detector on the epoch benchmark
    protocol: detector_comparison
    reference: ultrasound
    reference_labels: [general, startle]
    caveat: >-
      The design of adaptive was chosen on 33 of this data set's 44 women. No model scored a woman whom it learned from,
      but on those 33 its figures are development figures, and may flatter it. The Delay and Spicher methods were made
      for other sensors, and were not tuned for these.
