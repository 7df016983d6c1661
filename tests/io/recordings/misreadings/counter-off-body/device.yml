format: 1
channels:
  column_1: {column: 1, kind: piezo, site: abdomen, unit: counts}
  column_2: {column: 2, kind: piezo, site: abdomen, unit: counts}
