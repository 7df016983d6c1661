# Sub-dataset One: she pressed the button of the quadrant in which she felt a kick, and left other movements unmarked.
extends: peradeniya-2021
marks:
  label: {rater: mother, codes: {1: kick_quadrant_1, 2: kick_quadrant_2, 3: kick_quadrant_3, 4: kick_quadrant_4}}
