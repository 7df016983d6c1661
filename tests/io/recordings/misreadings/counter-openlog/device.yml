format: 1
time: rtcTime
channels:
  a: {axes: [aX, aY, aZ], kind: acceleration, site: abdomen, unit: mg}
  output_Hz: {kind: piezo, site: abdomen, unit: counts}
