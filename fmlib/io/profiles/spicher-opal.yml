# We have no real Opal file. A real one names each sensor by its serial number: copy this profile,
# and put your sensors' numbers in place of 1 to 5, which are those that `fmlib simulate` writes.
format: 1
description: The five APDM Opal sensors of Spicher et al. 2025, four round the navel and one on the chest, as HDF5
channels:
  upper_left_ax: {source: /Sensors/1/Accelerometer, column: 1, kind: acceleration, site: abdomen, sensor: upper_left, axis: x, unit: m/s2}
  upper_left_ay: {source: /Sensors/1/Accelerometer, column: 2, kind: acceleration, site: abdomen, sensor: upper_left, axis: y, unit: m/s2}
  upper_left_az: {source: /Sensors/1/Accelerometer, column: 3, kind: acceleration, site: abdomen, sensor: upper_left, axis: z, unit: m/s2}
  upper_left_gx: {source: /Sensors/1/Gyroscope, column: 1, kind: angular_rate, site: abdomen, sensor: upper_left, axis: x, unit: rad/s}
  upper_left_gy: {source: /Sensors/1/Gyroscope, column: 2, kind: angular_rate, site: abdomen, sensor: upper_left, axis: y, unit: rad/s}
  upper_left_gz: {source: /Sensors/1/Gyroscope, column: 3, kind: angular_rate, site: abdomen, sensor: upper_left, axis: z, unit: rad/s}
  upper_right_ax: {source: /Sensors/2/Accelerometer, column: 1, kind: acceleration, site: abdomen, sensor: upper_right, axis: x, unit: m/s2}
  upper_right_ay: {source: /Sensors/2/Accelerometer, column: 2, kind: acceleration, site: abdomen, sensor: upper_right, axis: y, unit: m/s2}
  upper_right_az: {source: /Sensors/2/Accelerometer, column: 3, kind: acceleration, site: abdomen, sensor: upper_right, axis: z, unit: m/s2}
  upper_right_gx: {source: /Sensors/2/Gyroscope, column: 1, kind: angular_rate, site: abdomen, sensor: upper_right, axis: x, unit: rad/s}
  upper_right_gy: {source: /Sensors/2/Gyroscope, column: 2, kind: angular_rate, site: abdomen, sensor: upper_right, axis: y, unit: rad/s}
  upper_right_gz: {source: /Sensors/2/Gyroscope, column: 3, kind: angular_rate, site: abdomen, sensor: upper_right, axis: z, unit: rad/s}
  lower_left_ax: {source: /Sensors/3/Accelerometer, column: 1, kind: acceleration, site: abdomen, sensor: lower_left, axis: x, unit: m/s2}
  lower_left_ay: {source: /Sensors/3/Accelerometer, column: 2, kind: acceleration, site: abdomen, sensor: lower_left, axis: y, unit: m/s2}
  lower_left_az: {source: /Sensors/3/Accelerometer, column: 3, kind: acceleration, site: abdomen, sensor: lower_left, axis: z, unit: m/s2}
  lower_left_gx: {source: /Sensors/3/Gyroscope, column: 1, kind: angular_rate, site: abdomen, sensor: lower_left, axis: x, unit: rad/s}
  lower_left_gy: {source: /Sensors/3/Gyroscope, column: 2, kind: angular_rate, site: abdomen, sensor: lower_left, axis: y, unit: rad/s}
  lower_left_gz: {source: /Sensors/3/Gyroscope, column: 3, kind: angular_rate, site: abdomen, sensor: lower_left, axis: z, unit: rad/s}
  lower_right_ax: {source: /Sensors/4/Accelerometer, column: 1, kind: acceleration, site: abdomen, sensor: lower_right, axis: x, unit: m/s2}
  lower_right_ay: {source: /Sensors/4/Accelerometer, column: 2, kind: acceleration, site: abdomen, sensor: lower_right, axis: y, unit: m/s2}
  lower_right_az: {source: /Sensors/4/Accelerometer, column: 3, kind: acceleration, site: abdomen, sensor: lower_right, axis: z, unit: m/s2}
  lower_right_gx: {source: /Sensors/4/Gyroscope, column: 1, kind: angular_rate, site: abdomen, sensor: lower_right, axis: x, unit: rad/s}
  lower_right_gy: {source: /Sensors/4/Gyroscope, column: 2, kind: angular_rate, site: abdomen, sensor: lower_right, axis: y, unit: rad/s}
  lower_right_gz: {source: /Sensors/4/Gyroscope, column: 3, kind: angular_rate, site: abdomen, sensor: lower_right, axis: z, unit: rad/s}
  chest_ax: {source: /Sensors/5/Accelerometer, column: 1, kind: acceleration, site: reference, sensor: chest, axis: x, unit: m/s2}
  chest_ay: {source: /Sensors/5/Accelerometer, column: 2, kind: acceleration, site: reference, sensor: chest, axis: y, unit: m/s2}
  chest_az: {source: /Sensors/5/Accelerometer, column: 3, kind: acceleration, site: reference, sensor: chest, axis: z, unit: m/s2}
  chest_gx: {source: /Sensors/5/Gyroscope, column: 1, kind: angular_rate, site: reference, sensor: chest, axis: x, unit: rad/s}
  chest_gy: {source: /Sensors/5/Gyroscope, column: 2, kind: angular_rate, site: reference, sensor: chest, axis: y, unit: rad/s}
  chest_gz: {source: /Sensors/5/Gyroscope, column: 3, kind: angular_rate, site: reference, sensor: chest, axis: z, unit: rad/s}
