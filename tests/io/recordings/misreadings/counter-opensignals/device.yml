format: 1
channels:
  sensor_1_: {axes: [1, 2, 3], kind: acceleration, site: abdomen, unit: counts}
  sensor_2_: {axes: [4, 5, 6], kind: acceleration, site: abdomen, unit: counts}
