# Sub-dataset Three: she pressed the button for the type of movement that she felt.
extends: peradeniya-2021
marks:
  label: {rater: mother, codes: {1: trunk, 2: limb, 3: general}}
