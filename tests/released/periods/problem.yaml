# Still format 1, with periods. Later versions must open it: never edit this folder.
format: 1
network: zone.inp
catalogs:
  sizes: [{diameter: 100, cost: 45}, {diameter: 150, cost: 68}, {diameter: 200, cost: 98}, {diameter: 250, cost: 135}]
loadings:
- {name: day, hours: 12}
- {name: fire, hours: 3, step: "0:30", extra: {C: 10}, from: "1:00", to: "2:00"}
- {name: peak, demand_factor: 3}
design:
- {vary: diameter, of: all, catalog: sizes}
- {vary: tank-diameter, of: [T], min: 12, max: 20, step: 2, cost: 1000}
limits:
- {keep: pressure, of: "demand>0", min: 20}
- {keep: refill, min: -2, loadings: [day]}
