# Size the village's eight pipes for 30 m of pressure.
format: 1
network: village.inp
catalogs:
  sizes: village-prices.csv
design:
- {vary: diameter, of: all, catalog: sizes}
limits:
- {keep: pressure, of: all, min: 30}
