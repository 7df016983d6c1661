format: 1
description: A phone's accelerometer with gravity, as the Sensor Logger app exports it
time: time
time_unit: ns
channels:
  phone: {axes: [x, y, z], kind: acceleration, site: abdomen, unit: m/s2}
