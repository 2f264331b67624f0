# Anneals rho by MM updates and projections on a working set, and then exchanges features.
name: tuned
rho_init: 0.25
rho_factor: 2.0
rho_max: 32.0
updates: 2
exchanges: true
