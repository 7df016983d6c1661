# Sub-dataset Two: she pressed the button of the quadrant in which she felt any movement.
extends: peradeniya-2021
marks:
  label: {rater: mother, codes: {1: quadrant_1, 2: quadrant_2, 3: quadrant_3, 4: quadrant_4}}
