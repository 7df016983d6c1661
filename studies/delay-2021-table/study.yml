# Published counts: Table 2 of Delay et al. 2021, "Novel non-invasive in-house fabricated wearable system with a
# hybrid algorithm for fetal movement recognition", PLoS ONE, doi:10.1371/journal.pone.0254560.
#
# Each row of tally.csv is a pattern of who identified a kick (1) and who did not (0), and how many kicks showed it.
# The table names no women, so the report's intervals must treat the 90 kicks as independent. For your own study,
# add a `participant` column, and they will resample women.
format: 1
title: Ultrasound, device and mother (counts from Delay et al. 2021, Table 2)
analyses:
  agreement:                        # the name of the report
    protocol: event_agreement
    tally: tally.csv
    reference: ultrasound           # the column that is taken as the truth
    raters: [device, mother]
    # The table lists only kicks that ultrasound saw, so it cannot say how often the device fired falsely.
    # Take this line out if your tally also counts events that the reference did not confirm.
    false_events_recorded: false
