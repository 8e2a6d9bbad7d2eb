# Still format 1, with what the second release added. Later versions must open it: never edit this folder.
format: 1
network: street.inp
catalogs:
  sizes: {file: prices.xlsx, sheet: Mains, cost: Cost in verge}
loadings:
- {name: morning, time: 7 am}
design:
- {vary: diameter, of: ["P1", "P,2"], catalog: sizes}
limits:
- {keep: pressure, min: 20}
