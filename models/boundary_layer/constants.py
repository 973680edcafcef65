"""The fitted constants of the boundary layer, each with the sample that it came from.

Published constants stand beside their formulas. `make validate` scores the fitted ones.
"""

# Turbulence profiles

MEANDER_M_S = 0.15
"""Slow changes of the wind add this to σu and σv. Bondville, odd months of 1998, at 6 m."""

BLOCKED_AT_GROUND = 1 / 3
"""The share of the thermals' horizontal variance that is lost at the ground. Bondville, odd months of 1998."""

BACKGROUND_SIGMA_W_M_S = 0.07
"""Waves and bursts keep up this σw in very stable air. CASES-99, nights of every other day, at 20 to 55 m."""
