# Which pumps to run, and how fast, to fill the tower during a busy hour at the least cost.
format: 1
title: Millbrook's pumps
network: town.inp
loadings:
- {name: busy, demand_factor: 2.2}
controls:
- {vary: speed, of: [Duty], min: 0.8, max: 1.1, step: 0.02}
- {vary: status, of: [Assist, Booster]}
limits:
- {keep: flow, of: [Riser], min: 10}
objective:
- {term: energy, price: 0.2}                             # per kWh
- {term: water, price: {Wells: 0.05, Neighbour: 0.11}}   # per m3
