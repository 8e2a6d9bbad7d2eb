# Still format 1, with several files of measurements. Later versions must open it: never edit this folder.
format: 1
network: zone.inp
tariff: {file: market.csv, to: Time, unit: MWh}
catalogs:
  sizes: {file: prices.csv, per: 6 m}
design:
- {vary: roughness, of: all, group: pipes}
objective:
- term: fit
  measurements:
  - {file: historian.csv, tags: tags.csv, good: 192, sigma: 0.1}
  - tank.csv
  - {file: flow.dat, quantity: flow, unit: L/s, time_unit: hours, sigma: 2.0}
