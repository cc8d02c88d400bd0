format: 1
problems: [vm-rate]
scenarios: [scenario-1.toml]
algorithms: [a2c]
seeds: [4]
count: 5
parameters:
  degradation: [0.3]
settings:
  steps: 100
