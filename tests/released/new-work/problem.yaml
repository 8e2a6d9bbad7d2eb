# A tank that is still to be built. Later versions must open it: never edit this folder.
format: 1
network: hill.inp
loadings: [{name: day, hours: 6}]
design: [{vary: tank-diameter, min: 9, max: 13, step: 2, cost: 100, new: true}]
