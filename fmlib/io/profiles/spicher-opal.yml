# We have no real Opal file. A real one names each sensor by its serial number: copy this profile,
# and put your sensors' numbers in place of 1 to 5, which are those that `fmlib simulate` writes.
# The mother's button is on an Opal that she holds, and each press is an annotation whose text was set in Motion Studio.
# Every annotation counts as hers, with a caution if its text is unfamiliar: list those that should under `codes`.
format: 1
description: The five APDM Opal sensors of Spicher et al. 2025, four round the navel and one on the chest, as HDF5
channels:
  upper_left_a: {source: /Sensors/1/Accelerometer, axes: [1, 2, 3], kind: acceleration, site: abdomen, sensor: upper_left, unit: m/s2}
  upper_left_g: {source: /Sensors/1/Gyroscope, axes: [1, 2, 3], kind: angular_rate, site: abdomen, sensor: upper_left, unit: rad/s}
  upper_right_a: {source: /Sensors/2/Accelerometer, axes: [1, 2, 3], kind: acceleration, site: abdomen, sensor: upper_right, unit: m/s2}
  upper_right_g: {source: /Sensors/2/Gyroscope, axes: [1, 2, 3], kind: angular_rate, site: abdomen, sensor: upper_right, unit: rad/s}
  lower_left_a: {source: /Sensors/3/Accelerometer, axes: [1, 2, 3], kind: acceleration, site: abdomen, sensor: lower_left, unit: m/s2}
  lower_left_g: {source: /Sensors/3/Gyroscope, axes: [1, 2, 3], kind: angular_rate, site: abdomen, sensor: lower_left, unit: rad/s}
  lower_right_a: {source: /Sensors/4/Accelerometer, axes: [1, 2, 3], kind: acceleration, site: abdomen, sensor: lower_right, unit: m/s2}
  lower_right_g: {source: /Sensors/4/Gyroscope, axes: [1, 2, 3], kind: angular_rate, site: abdomen, sensor: lower_right, unit: rad/s}
  chest_a: {source: /Sensors/5/Accelerometer, axes: [1, 2, 3], kind: acceleration, site: reference, sensor: chest, unit: m/s2}
  chest_g: {source: /Sensors/5/Gyroscope, axes: [1, 2, 3], kind: angular_rate, site: reference, sensor: chest, unit: rad/s}
annotations: {rater: mother, optional: true}
