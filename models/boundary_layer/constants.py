"""The fitted constants of the boundary layer, each with the sample that it came from.

Published constants stand beside their formulas. `make validate` scores the fitted ones.
"""

# Turbulence profiles

MEANDER_M_S = 0.15
"""Slow changes of the wind add this to σu and σv. Bondville, odd months of 1998, at 6 m."""

BLOCKED_AT_GROUND = 1 / 3
"""The share of the thermals' horizontal variance that is lost at the ground. Bondville, odd months of 1998."""

# Stable nights. "CASES-99" is 13 nights of October 1999 over Kansas grassland, at 20 to 55 m, in half hours.

BACKGROUND_SIGMA_W_M_S = 0.06
"""Waves and bursts keep up this σw in very stable air. CASES-99."""

BACKGROUND_SIGMA_UV_M_S = 0.2
"""They add this to σu and σv, besides the meander. CASES-99."""

BACKGROUND_SIGMA_T_K = 0.18
"""They keep up this σT. CASES-99."""

STABLE_VARIANCE_LOSS = 0.75
"""The share of the variance at the ground that is lost at the top of a stable layer. CASES-99."""

INTERMITTENT_SCATTER = 0.9
"""The bands of σu, σv and σw widen by up to this share in very stable air. CASES-99."""

BACKGROUND_U_STAR_M_S = 0.05
"""The friction velocity that matches the background of σw. It keeps a calm night's layer about 30 m deep."""

DECOUPLED_DRAG_SHARE = 0.35
"""The share of its neutral value that u* keeps once the air has decoupled from the ground. CASES-99, at 5 m."""

DECOUPLING_WIND = 1.2
"""The wind at which decoupling is half complete, over Venkatram's critical wind. CASES-99 and Bondville."""

NIGHT_HUMIDITY = 0.85
"""The relative humidity at which the night's θ* has its published value. CASES-99 and Bondville."""

COOLING_PER_DRYNESS = 4.0
"""θ* gains this share for each unit of relative humidity below that. CASES-99 and Bondville."""

COOLING_RANGE = (0.4, 1.5)
"""The least and the greatest factor by which humidity changes θ*. Bondville's humid and CASES-99's dry nights."""

# Surfaces

SEA_ICE_Z0_M = 4e-4
"""The roughness length of pack ice. SHEBA, November 1997 and March and July 1998."""

SEA_ICE_CLOUD = 0.9
"""The cloud over sea ice if it is unknown. It gives the mean long waves from the sky in the same months of SHEBA."""

DESERT_HEATING = 0.2
"""Hot, dry ground radiates this share of the net radiation back. AmeriFlux's open shrubland in the steppe."""

DESERT_GROUND_SHARE = 0.2
"""The share of the net radiation that goes into bare ground. The same towers."""

# The outlook and the hourly series

AFTERNOON_DECLINE = 1 / 3
"""zi falls below the mixed depth as this power of the heat flux over its peak. Great Plains, odd months of 2012."""

DAY_AND_NIGHT_WIND = (0.8, 0.65)
"""The 10 m wind over what the neutral log law makes of the wind aloft. Great Plains, odd months of 2012."""

NIGHT_COOLING = 1.5
"""Radiation adds about half to the heat that the ground takes from the air. Great Plains, odd months of 2012."""

DRYING_SHARE = 0.2
"""Dry air adds at most this share of the available energy to the evaporation. Great Plains, odd months of 2012."""
