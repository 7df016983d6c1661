# Real recordings: acoustic sensors on the abdomen, with a physician's concurrent ultrasound marks, from Lai et al. 2018,
# doi:10.1371/journal.pone.0195728. They are not shipped. `fmlib fetch imperial-2018` puts them in recordings/.
format: 1
title: Acoustic sensors against ultrasound (recordings of Lai et al. 2018)
sessions: recordings/*.mat          # each file is one session of one woman
device: imperial-fmm
detectors:
  lai2018: {method: lai2018}
analyses:
  quality:
    protocol: data_quality
  events:                           # the paper's own analysis: what share of each type of movement is detected?
    protocol: event_agreement
    reference: ultrasound
    raters: [lai2018]
    matching: any_overlap           # the paper's rule: one long candidate can detect many marks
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
