# We have no file from this rig. The labels and the unit are those that `fmlib simulate` writes:
# for a real recorder, copy this profile and change them to match its files.
format: 1
description: The overnight recorder of Nishihara et al. 2015, as an EDF file with one sensor on the abdomen and one on the thigh
channels:
  FM: {kind: acceleration, site: abdomen, sensor: abdomen, axis: z, unit: g}
  MM: {kind: acceleration, site: reference, sensor: thigh, axis: z, unit: g}
