# We have no file from this rig. The column names are those that `fmlib simulate` writes:
# for a real device, copy this profile and change them to match its files.
format: 1
description: The wearable of Qin et al. 2023, with two MC3672 accelerometers at 4096 counts per g
rate_hz: 100
channels:
  left: {axes: [left_x, left_y, left_z], kind: acceleration, site: abdomen, unit: counts, scale: 0.000244140625}
  right: {axes: [right_x, right_y, right_z], kind: acceleration, site: abdomen, unit: counts, scale: 0.000244140625}
