format: 1
channels:
  belly: {kind: acceleration, site: abdomen, unit: g}
  thigh: {kind: acceleration, site: reference, unit: g}
