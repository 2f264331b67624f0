# The paper's Algorithm 1 with the SVD map, at its authors' settings.
name: paper_svd
update: svd
rho_init: 1.0
rho_factor: 1.2
rho_max: 1.0e+8
max_outer: 100
max_inner: 10000
nesterov_after: 100
gradient_tol: 1.0e-3
distance_tol: 1.0e-3
progress_tol: 0.0
