format: 1
title: A simulated study, as version 0.2.0 stored it
simulated: true
sessions: sessions.csv
events: events.csv
device: belt.yml
detectors:
  device:
    method: nishihara2015
  learned:
    method: adaptive
    model_file: learned.safetensors
  ready:
    method: pretrained
cohorts:
  late:
    gestational_age:
      min: 30
analyses:
  count:
    protocol: count.ipynb
  twice:
    protocol: count.ipynb
    factor: 2
