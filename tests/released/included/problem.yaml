format: 1
network: spur.inp
loadings:
- {name: day, hours: 23}
objective:
- term: fit
  measurements: !include "problem-measurements.json"
