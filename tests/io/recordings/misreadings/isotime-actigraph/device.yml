channels:
  belt: {axes: [Accelerometer X, Accelerometer Y, Accelerometer Z], kind: acceleration, site: abdomen, unit: g}
