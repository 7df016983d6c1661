# We have no file from this rig. The column names are those that `fmlib simulate` writes:
# for a real device, copy this profile and change them to match its files.
format: 1
description: The wearable of Qin et al. 2023, with two MC3672 accelerometers at 4096 counts per g
rate_hz: 100
channels:
  left_x: {kind: acceleration, site: abdomen, sensor: left, axis: x, unit: counts, scale: 0.000244140625}
  left_y: {kind: acceleration, site: abdomen, sensor: left, axis: y, unit: counts, scale: 0.000244140625}
  left_z: {kind: acceleration, site: abdomen, sensor: left, axis: z, unit: counts, scale: 0.000244140625}
  right_x: {kind: acceleration, site: abdomen, sensor: right, axis: x, unit: counts, scale: 0.000244140625}
  right_y: {kind: acceleration, site: abdomen, sensor: right, axis: y, unit: counts, scale: 0.000244140625}
  right_z: {kind: acceleration, site: abdomen, sensor: right, axis: z, unit: counts, scale: 0.000244140625}
