"""What `verify` expects. Tables are those of section 5 of Kang, Feng, Cheng and Guo."""

from __future__ import annotations

# Published. For each (h, dt), the l² errors of u and v at t = 1, 2, 3, 4, 5.
TABLE_1 = {
    (0.1, 0.2): {
        "u": (3.6332417e-3, 5.3736869e-3, 4.8006248e-3, 1.5080860e-2, 6.3731025e-3),
        "v": (4.1077748e-3, 5.7848266e-3, 1.4044778e-2, 1.8066820e-3, 2.1098154e-2),
    },
    (0.05, 0.1): {
        "u": (9.1807718e-4, 1.3423090e-3, 1.2425939e-3, 3.7880320e-3, 1.5032623e-3),
        "v": (1.0275471e-3, 1.4826793e-3, 3.5219515e-3, 3.6020681e-4, 5.3465660e-3),
    },
    (0.025, 0.05): {
        "u": (2.3013872e-4, 3.3549256e-4, 3.1334248e-4, 9.4806730e-4, 3.7005127e-4),
        "v": (2.5692078e-4, 3.7298456e-4, 8.8112076e-4, 8.4218108e-5, 1.3410308e-3),
    },
}

# Published. The orders at the same times, between each level and the one before.
TABLE_2 = {
    (0.05, 0.1): {
        "u": (1.9846, 2.0012, 1.9499, 1.9932, 2.0839),
        "v": (1.9992, 1.9641, 1.9956, 2.3264, 1.9804),
    },
    (0.025, 0.05): {
        "u": (1.9961, 2.0004, 1.9875, 1.9984, 2.0223),
        "v": (1.9998, 1.9910, 1.9990, 2.0966, 1.9953),
    },
}

# Published, and only shown: these energies drift, which the scheme cannot (its Theorem 2.2).
TABLE_3_TIMES = (0.2, 0.4, 0.6, 0.8, 1.0)
TABLE_3 = {
    (0.05, 0.002): (10.351697, 10.216081, 10.151906, 10.288459, 10.419025),
    (0.025, 0.001): (10.087760, 10.031903, 10.112902, 10.199227, 10.280056),
}

# Not published: the constants that a separate serial solver of the scheme keeps, with α = 1.
ENERGIES = {(0.05, 0.002): 9.907971161867, (0.025, 0.001): 9.968601944787}
