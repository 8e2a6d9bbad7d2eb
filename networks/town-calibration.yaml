# The roughness of three kinds of pipe, from pressures and flows in three tests.
# EPANET computed town-field.csv with C = 112 (main), 85 (iron) and 132 (plastic), rounded to a logger's digits.
format: 1
title: Millbrook's roughness
network: town.inp
loadings:
- {name: morning, demand_factor: 3.5}
- {name: hydrant-low, demand_factor: 2, demands: {L22: 18}}
- {name: hydrant-high, demand_factor: 2, demands: {H54: 18}}
design:
- {vary: roughness, of: "tag:main", group: main, min: 60, max: 150}
- {vary: roughness, of: "tag:iron", group: iron, min: 60, max: 150}
- {vary: roughness, of: "tag:plastic", group: plastic, min: 60, max: 150}
objective:
- {term: fit, measurements: town-field.csv}
