"""When a state at rest counts as stable."""

STABLE = -1e-8
"""A state is stable if its lowest ω² is above this. A zero mode may round to either sign."""
