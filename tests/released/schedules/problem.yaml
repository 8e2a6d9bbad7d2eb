# Still format 1, with schedules. Later versions must open it: never edit this folder.
format: 1
network: zone.inp
tariff: {"7:00": 0.2, "23:00": 0.08}
loadings:
- {name: day, hours: 24}
controls:
- {vary: status, of: all, every: "3:00", starts: 2, min_run: "6:00", min_rest: "3:00"}
- {vary: setting, of: [V], every: "12:00", min: 20, max: 30}
limits:
- {keep: pressure, of: "demand>0", min: 20}
- {keep: refill, min: own}
objective:
- {term: energy}
- {term: leakage, price: 0.5}
