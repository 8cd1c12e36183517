"""Maximum likelihood on a grid, in the paper's shape: estimate a small table of matrices, then fit to it.

The counts n in cells are multinomial, with means μ(z), given the random part z of the log intensities.
At each frequency, z has the p × p spectrum K = α diag(f(φ)) α' + diag(σ² f(ψ)). Take any weights w, and

    y = z + (n - μ(z)) / w,      M = K + diag(1 / w),      T = E[y y* + diag((w - h) / w²) | n],

where h is the curvature of the counts' log likelihood at that frequency. By Stein's identity, the exact
score is that of a Gaussian likelihood with spectrum M and periodogram T. So two steps alternate:

``sampler`` draws z given n and averages T in rings of frequency, and ``whittle`` fits the model to those
matrices. ``refinement`` alternates them in two independent runs, on the counts that ``grids`` prepares.
"""
