# Gravity confirms 16,384 counts a g. 131 counts for each deg/s is the chip's default, and is unconfirmed.
# The buttons mean something else in each sub-dataset, so they are only numbered here. studies/peradeniya-2021 names them.
format: 1
description: The four MPU6050 units of Senanayaka et al. 2021, one on each quadrant of the abdomen, with the mother's buttons
time: time
time_unit: s
channels:
  imu1: {axes: [ax1, ay1, az1], kind: acceleration, site: abdomen, unit: counts, scale: 0.00006103515625}
  gyro1: {axes: [gx1, gy1, gz1], kind: angular_rate, site: abdomen, sensor: imu1, unit: counts, scale: 0.00763358778626}
  imu2: {axes: [ax2, ay2, az2], kind: acceleration, site: abdomen, unit: counts, scale: 0.00006103515625}
  gyro2: {axes: [gx2, gy2, gz2], kind: angular_rate, site: abdomen, sensor: imu2, unit: counts, scale: 0.00763358778626}
  imu3: {axes: [ax3, ay3, az3], kind: acceleration, site: abdomen, unit: counts, scale: 0.00006103515625}
  gyro3: {axes: [gx3, gy3, gz3], kind: angular_rate, site: abdomen, sensor: imu3, unit: counts, scale: 0.00763358778626}
  imu4: {axes: [ax4, ay4, az4], kind: acceleration, site: abdomen, unit: counts, scale: 0.00006103515625}
  gyro4: {axes: [gx4, gy4, gz4], kind: angular_rate, site: abdomen, sensor: imu4, unit: counts, scale: 0.00763358778626}
marks:
  label: {rater: mother, codes: {1: button_1, 2: button_2, 3: button_3, 4: button_4}}
