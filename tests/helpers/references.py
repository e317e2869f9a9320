"""Figures from long independent simulations. benchmarks/studies/references.py remakes them."""

# Real codebooks at eps = 1e-2: M, snr, rule, the mean and the error, each ± one standard error.
CODEBOOKS = [
    (16, 1, "distance", (19.81, 0.02), (6.36e-3, 0.25e-3)),
    (256, 1, "distance", (28.00, 0.05), (5.93e-3, 0.44e-3)),
    (16, 10, "distance", (5.97, 0.01), (5.26e-3, 0.23e-3)),
    (16, 1, "posterior", (15.40, 0.02), (4.61e-3, 0.21e-3)),
    (256, 1, "posterior", (24.42, 0.04), (5.17e-3, 0.41e-3)),
    (16, 10, "posterior", (4.27, 0.01), (1.86e-3, 0.14e-3)),
]

# The union bound on the paper's rule: M, snr, eps, and the bound ± one standard error.
UNION_BOUNDS = [
    (16, 1, 1e-2, (6.35e-3, 0.07e-3)),
    (256, 1, 1e-2, (6.40e-3, 0.08e-3)),
    (16, 10, 1e-2, (5.26e-3, 0.07e-3)),
    (2**8, 1, 1e-3, (6.28e-4, 0.04e-4)),
    (2**30, 1, 1e-3, (6.38e-4, 0.03e-4)),
    (2**100, 1, 1e-3, (6.47e-4, 0.03e-4)),
]

# At 0 dB and eps = 1e-3: bits, rule, the length when the bound is just eps (± 0.03), and our aim.
CALIBRATED = [
    (8, "distance", 33.36, 33.55),
    (30, "distance", 77.39, 77.55),
    (100, "distance", 217.38, 217.55),
    (30, "threshold", 78.25, 78.45),
]

# At eps = 1e-3: bits, and E[τ] on BSC(0.11) under each rule and on BEC(0.5).
EXACT_MEANS = [
    (8, (34.860333, 36.720285, 36)),
    (30, (78.359934, 80.744724, 80)),
    (100, (218.239526, 220.665032, 220)),
]

# The threshold rule at 0 dB and eps = 1e-3: bits and E[τ] ± 0.01.
THRESHOLD_MEANS = [(8, 37.44), (30, 81.46), (100, 221.45)]

# 30 bits at 0 dB and eps = 1e-3: the feedback cost, and the best and the periodic mean ± 0.2.
SCHEDULES = [(1, 86.0, 91.3), (4, 94.2, 105.4)]
