format: 1
description: The Imperial College acoustic monitor of Lai et al. 2018, in the MATLAB files that its authors published
rate_hz: 1024
hum_hz: 39.1328
channels:
  ADC1: {source: ADC, column: 1, kind: acoustic, site: abdomen, unit: V}
  ADC2: {source: ADC, column: 2, kind: acoustic, site: abdomen, unit: V}
  ADC3: {source: ADC, column: 3, kind: acoustic, site: abdomen, unit: V}
  ADC4: {source: ADC, column: 4, kind: acoustic, site: abdomen, unit: V}
  ADC5: {source: ADC, column: 5, kind: acoustic, site: abdomen, unit: V}
  ADC6: {source: ADC, column: 6, kind: acoustic, site: abdomen, unit: V}
  ADC7: {source: ADC, column: 7, kind: acoustic, site: abdomen, unit: V}
  ADC8: {source: ADC, column: 8, kind: acoustic, site: abdomen, unit: V}
  IMU: {source: IMU, axes: [1, 2, 3], rate_hz: 64, kind: acceleration, site: reference, sensor: imu, unit: g}
annotations:
  source: US
  rater: ultrasound
  codes:
    g: general
    s: startle
    b: breathing
    # These seem to mark a disturbance by the mother or the probe. They do not always pair up, so they exclude no time.
    m: maternal_disturbance
    move: maternal_disturbance
