# Still format 1, with triggers and timed limits. Later versions must open it: never edit this folder.
format: 1
network: zone.inp
date: friday
tariff: {"mon-fri 6:00": 0.2, "mon-fri 21:00": 0.08, "weekend 0:00": 0.05}
loadings:
- {name: day, hours: 24}
- {name: repair, hours: 24, start: sat, levels: {T: 60%}, outage: {Q: "9:00-15:00"}, weight: 0}
design:
- {vary: triggers, of: {P: T}, bands: ["6:00", "21:00"], deadband: 0.3, step: 0.05, min: 1, max: 95%, starts: 4}
- {vary: status, of: [Q], every: "3:00", starts: 2}
limits:
- {keep: level, min: 1}
- {keep: level, min: 50%, at: "6:00"}
- {keep: pressure, of: [B], min: 25, from: "15:00", to: "18:00"}
- {keep: drawn, max: {R: 4000}}
objective:
- {term: energy}
start: {"on-level(P)@21:00": 4.5}
