# We have no file from this rig. The column names and the range of ±2 g are those that `fmlib simulate` writes:
# for a real device, copy this profile and change them to match its files.
format: 1
description: The belt of Delay et al. 2021, with one MPU-9250 accelerometer and two buttons
rate_hz: 280
channels:
  belt: {axes: [Ax, Ay, Az], kind: acceleration, site: abdomen, unit: counts, scale: 0.00006103515625}
marks:
  Button1: {rater: mother, pressed: high}
  Button2: {rater: observer, label: maternal_laugh, pressed: high, keep_duration: false}
