# Still format 1, with units, a width and uniformity. Later versions must open it: never edit this folder.
format: 1
network: ring.inp
catalogs:
  sizes: [{diameter: 80, cost: 38}, {diameter: 100, cost: 45}, {diameter: 200, cost: 98}]
loadings:
- {name: peak, demand_factor: 3}
design:
- {vary: diameter, of: all, catalog: sizes}
limits:
- {keep: pressure, min: 40 psi}
objective:
- {term: resilience, above: 20, uniformity: true, maximize: true}
search: {width: 12}
