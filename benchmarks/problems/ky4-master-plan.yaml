# A fifteen-year plan for ky4 (1,156 pipes). The growth, the sites, the prices and the limits are ours.
format: 1
title: A master plan for ky4
network: ../../../shared/networks/ky4.inp
currency: $
tariff: {"7:00": 0.20, "23:00": 0.08}
add:
  junctions:  # an estate beyond the west end
  - {id: E1, elevation: 530, demand: 50, pattern: "1", x: 4941000, y: 3891500, tag: estate}
  - {id: E2, elevation: 545, demand: 50, pattern: "1", x: 4939500, y: 3892300, tag: estate}
  - {id: E3, elevation: 540, demand: 50, pattern: "1", x: 4939600, y: 3890400, tag: estate}
  - {id: E4, elevation: 560, demand: 50, pattern: "1", x: 4938000, y: 3891300, tag: estate}
  tanks:
  - {id: West, elevation: 620, level: 20, min_level: 0, max_level: 25, diameter: 40, x: 4937300, y: 3892000}
  - {id: South, elevation: 600, level: 20, min_level: 0, max_level: 25, diameter: 40, x: 4943000, y: 3889400}
  pipes:
  - {id: North, from: J-770, to: E1}
  - {id: Valley, from: J-801, to: E1}
  - {id: EP1, from: E1, to: E2}
  - {id: EP2, from: E1, to: E3}
  - {id: EP3, from: E2, to: E4}
  - {id: WestMain, from: E4, to: West, diameter: 10}
  - {id: SouthMain, from: J-801, to: South, diameter: 10}
catalogs:
  sizes:
  - {diameter: 6, cost: 52}
  - {diameter: 8, cost: 66}
  - {diameter: 10, cost: 82}
  - {diameter: 12, cost: 100}
  - {diameter: 16, cost: 142}
pump_lists:
  vendor:
  - {pump: V-700, price: 70000, curve: [[0, 460], [700, 350], [1100, 200]], efficiency: 76}
  - {pump: V-1100, price: 95000, curve: [[0, 465], [1100, 355], [1700, 205]], efficiency: 80}
  - {pump: V-1600, price: 130000, curve: [[0, 470], [1600, 360], [2500, 205]], efficiency: 82}
stages: {years: [2027, 2032, 2037], interest: 0.04, until: 2042}
growth:
- {rate: 2%}
- {of: "tag:estate", factors: {2027: 0, 2032: 0.5, 2037: 1}}
loadings:
- {name: day, hours: 24, year: all}
- {name: peak, hours: 24, demand_factor: 1.5, weight: 0, year: all}
- name: fire
  during: peak
  time: "19:00"
  hours: 2
  each_fire:
    flow: 750
    of: [E1, E2, E3, E4,
      J-1, J-107, J-115, J-124, J-131, J-140, J-148, J-155, J-163, J-170, J-179, J-187, J-196, J-204, J-215, J-224,
      J-238, J-250, J-260, J-268, J-281, J-295, J-302, J-314, J-327, J-338, J-345, J-354, J-362, J-371, J-381, J-39,
      J-397, J-405, J-414, J-423, J-430, J-439, J-454, J-471, J-484, J-495, J-507, J-520, J-53, J-541, J-552, J-561,
      J-576, J-587, J-598, J-59h, J-59p, J-59y, J-608, J-618, J-625, J-638, J-648, J-656, J-664, J-672, J-68, J-69,
      J-697, J-704, J-711, J-719, J-727, J-735, J-743, J-750, J-758, J-766, J-773, J-781, J-79, J-797, J-805, J-812,
      J-820, J-83, J-837, J-845, J-853, J-861, J-869, J-877, J-885, J-892, J-902, J-91, J-917, J-925, J-932, J-99]
design:
- {vary: route, group: link, of: {north: [North], valley: [Valley]}, catalog: sizes}
- {vary: diameter, of: [EP1, EP2, EP3], catalog: sizes}
- vary: new-tank
  of: [West, South]
  group: store
  volumes: {15000: 350000, 35000: 560000}  # ft3
  height: {min: 60, max: 120, step: 10, cost: 1500}
  catalog: sizes
- {vary: new-pump, of: ["~@Pump-2"], list: vendor, site_cost: 40000}
- {vary: rehabilitation, of: all, catalog: sizes, roughness: 150}
buildable: {no_smaller: true, setup: 5000}
limits:
- {keep: pressure, of: "demand>0", min: 35, loadings: [day, peak]}
- {keep: pressure, of: "demand>0", min: 20, loadings: [fire]}
- {keep: level, min: {T-3: 89.5, T-4: 78}}
- {keep: refill, of: [West, South], min: -2, loadings: [day, peak]}
- {keep: refill, of: [T-3, T-4], min: -6, loadings: [peak]}
objective:
- {term: capital}
- {term: energy}
