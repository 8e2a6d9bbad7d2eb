# Format 1 as first released, with every section. Later versions must open it: never edit this folder.
format: 1
title: Every kind of element
network:
  title: Every kind of element
  units: LPS
  headloss: H-W
  options: {demand_multiplier: 1.1}
  times: {duration: 6, start_clocktime: 5 AM}
  energy: {global_price: 0.2}
  reservoirs:
  - {id: R, head: 12, x: 0, y: 0}
  tanks:
  - {id: T, elevation: 45, level: 3, min_level: 0.5, max_level: 6, curve: shape, overflow: true}
  junctions:
  - {id: A, elevation: 10}
  - {id: B, elevation: 15, demands: [{demand: 12, pattern: day}, {demand: 4}], tag: centre}
  - {id: C, elevation: 12, demand: 10, pattern: day, emitter: 0.3}
  - {id: D, elevation: 12}
  - {id: E, elevation: 8, demand: 3}
  pipes:
  - {id: 1, from: A, to: T, length: 600, diameter: 250, roughness: 120, status: CV}
  - {id: 2, from: T, to: B, length: 800, diameter: 200, roughness: 120, minor_loss: 2, tag: old}
  - {id: 3, from: D, to: C, length: 300, diameter: 150, roughness: 120, leak_area: 8, leak_expansion: 0.1}
  - {id: 4, from: B, to: C, length: 2500, diameter: 80, roughness: 100}
  - {id: 5, from: B, to: E, length: 900, diameter: 0.0001, roughness: 100}
  pumps:
  - {id: P, from: R, to: A, curve: lift, speed: 1, efficiency: e, price: 0.25, price_pattern: day}
  valves:
  - {id: V, from: B, to: D, type: PRV, diameter: 150, setting: 25}
  - {id: G, from: C, to: E, type: GPV, diameter: 100, curve: loss, status: open}
  curves:
    lift: [[50, 40]]
    e: [[20, 55], [50, 80], [90, 60]]
    shape: [[0, 0], [2, 150], [7, 1300]]
    loss: [[0, 0], [30, 9]]
  patterns:
    day: [1.2, 1.5, 0.9, 0.6]
  controls:
  - LINK P CLOSED IF NODE T ABOVE 3.6
  rules: |
    RULE 1
    IF TANK T LEVEL BELOW 3.4
    AND SYSTEM CLOCKTIME >= 9 AM
    THEN PUMP P SETTING IS 0.95
set: {length(4): 2400}
catalogs:
  sizes:
  - {diameter: 100, cost: 45}
  - {diameter: 150, cost: 68, roughness: 130}
  - {diameter: 200, cost: 98}
loadings:
- {name: usual, weight: {share: 90%, interest: 0.03, years: 20}}
- {name: outage, weight: 0, time: "1:00", demand_factor: 1.2, demands: {E: 6}, closed: [4]}
design:
- {vary: diameter, of: [3], catalog: sizes}
- {vary: diameter, of: [5], catalog: sizes, optional: true}
- {vary: rehabilitation, of: "tag:old", duplicate: sizes, clean: {cost: 15, roughness: 135}}
controls:
- {vary: setting, of: [V], min: 20, max: 30}
limits:
- {keep: pressure, of: all, except: [A], min: 22}
- {keep: velocity, max: {3: 1.5}, loadings: [usual]}
objective:
- {term: capital}
- {term: energy}
- {term: excess-pressure, above: 25, weight: 100}
start: {setting(V)@usual: 24}
bounds: {setting(V)@outage: {max: 28}}
search: {growth: 2}
