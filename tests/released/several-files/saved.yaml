format: 1
network: zone.inp
tariff: {'6:00': 0.24, '22:00': 0.09}
catalogs:
  sizes:
  - {diameter: 100, cost: 45.0}
  - {diameter: 150, cost: 68.0}
loadings:
- {name: day, hours: 27}
design:
- {vary: roughness, of: all, group: pipes}
objective:
- term: fit
  measurements:
  - loading: day
    quantity: pressure
    id: B
    sigma: 0.1
    times: ['25:00', '27:00']
    values: [32.3581813986, 33.0616201246]
    source: historian.csv
    as_read:
      zero: '2026-04-13 00:00:00'
      tags: {pressure(B): AI-7}
      units: {pressure(B): psi}
      left_out:
      - {tag: AI-7, why: flagged as bad, readings: 1}
  - loading: day
    quantity: level
    id: T
    times: ['22:00', '23:00']
    values: [3.4, 3.3]
    source: tank.csv
    as_read:
      zero: '2026-04-13 00:00:00'
      tags: {level(T): L_T}
  - loading: day
    quantity: flow
    id: main
    sigma: 2.0
    magnitude: true
    times: ['1:00', '2:00']
    values: [17, 18]
    source: flow.dat
