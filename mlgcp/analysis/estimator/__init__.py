"""The least-squares estimator of `analyse`: its estimate of g, its weights, and its choice of q and λ."""
