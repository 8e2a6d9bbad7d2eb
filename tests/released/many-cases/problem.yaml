# Still format 1, with loadings of many cases. Later versions must open it: never edit this folder.
format: 1
network: ring.inp
catalogs:
  sizes: [{diameter: 80, cost: 38}, {diameter: 100, cost: 45}, {diameter: 150, cost: 68}, {diameter: 200, cost: 98}]
loadings:
- {name: peak, demand_factor: 2, extra: {C: 1}}
- {name: fire, each_fire: {of: "demand>0", flow: {all: 15, "tag:school": 25}}}
- {name: out, each_closed: all}
design:
- {vary: diameter, of: "length>=300", catalog: sizes}
limits:
- {keep: pressure, of: "demand>0", min: 20}
