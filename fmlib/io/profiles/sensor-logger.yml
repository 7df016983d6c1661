format: 1
description: A phone's accelerometer with gravity, as the Sensor Logger app exports it
time: time
time_unit: ns
channels:
  x: {kind: acceleration, site: abdomen, sensor: phone, axis: x, unit: m/s2}
  y: {kind: acceleration, site: abdomen, sensor: phone, axis: y, unit: m/s2}
  z: {kind: acceleration, site: abdomen, sensor: phone, axis: z, unit: m/s2}
