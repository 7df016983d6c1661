# Published counts: section 4.2 of Qin et al. 2023. Four volunteers, A to D, lay for about an hour each, wearing a
# device with two accelerometers, while an assistant noted each movement that they felt.
#
# Each row of tally.csv is a woman, a pattern of who reported a movement (1) and who did not (0), and its count.
# The paper's "recognition rate" is the sensitivity, and its "correct rate" is the PPV. Its "average" of 89.74 %
# is the pooled 35/39; the mean of the four women's sensitivities is 90.6 %. The report gives both.
format: 1
title: Device and mother (counts from Qin et al. 2023, section 4.2)
analyses:
  agreement:                        # the name of the report
    protocol: event_agreement
    tally: tally.csv
    reference: mother               # there was no ultrasound: a "false" event may be a movement that she did not feel
    raters: [device]
    published:                      # optional: a paper's figures, to stand beside ours
      device:
        all: {sensitivity: 0.8974, ppv: 0.8974}
    published_source: Qin et al. 2023, section 4.2
