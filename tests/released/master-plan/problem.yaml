format: 1
network: hamlet.inp
currency: EUR
add:
- remove: {rules: [night]}
  split: [{pipe: D, at: 25%, junction: M, second: D2}]
  junctions: [{id: N, elevation: 15, demand: 4, pattern: day, x: 2400, y: 400, tag: estate}]
  tanks: [{id: S, elevation: 30, level: 2, min_level: 0, max_level: 4, diameter: 5, x: 1100, y: 600}]
  pipes:
  - {id: N1, from: J4, to: N}
  - {id: N2, from: J2, to: N}
  - {id: SP, from: J2, to: S, diameter: 150}
catalogs:
  sizes: [{diameter: 100, cost: 40}, {diameter: 150, cost: 60}, {diameter: 200, cost: 85}]
pump_lists: {vendor: pumps.csv}
stages: {years: [2027, 2032], interest: 0.05, budget: {2027: 50000}, until: 2040}
growth:
- {of: "zone:J1", rate: 2%}
- {of: "tag:estate", factors: {2027: 0, 2032: 1}}
loadings:
- {name: day, hours: 4, year: all}
- {name: peak, demand_factor: {all: 2, N: 3}, weight: 0, year: 2032}
- {name: fire, during: day, time: "2:00", hours: 1, each_fire: {of: [J2], flow: 8}}
- {name: burst, during: day, year: 2032, time: "1:00", hours: 2, each_closed: [B]}
design:
- {vary: route, group: way, of: {near: [N1], far: [N2]}, catalog: sizes}
- {vary: new-tank, of: [S], volumes: {200: 30000}, height: {min: 0, max: 20, cost: 500}, catalog: sizes}
- {vary: new-pump, of: [P], list: vendor, site_cost: 500, work: [replace, add]}
- {vary: new-prv, of: [A], min: 20, max: 50, step: 5, cost: 1000, years: [2032]}
- {vary: rehabilitation, of: [B, C, E], catalog: sizes}
buildable: {one_size: chain, telescope: true, no_smaller: true, setup: 100, sizes: 2}
limits:
- {keep: pressure, of: "demand>0", min: 20}
objective: [{term: capital}, {term: energy}]
