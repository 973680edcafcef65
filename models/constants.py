"""Physical constants in SI units. The thermodynamic ones have MetPy's values."""

GRAVITY = 9.80665
VON_KARMAN = 0.4
R_DRY = 287.04749
CP_DRY = 1004.6662
EPSILON = 0.6219569  # molar mass of water divided by that of dry air
KAPPA = R_DRY / CP_DRY
LATENT_HEAT = 2.50084e6
STEFAN_BOLTZMANN = 5.670374e-8
EARTH_RADIUS_M = 6_371_229.0
EARTH_ROTATION = 7.292115e-5
ZERO_CELSIUS = 273.15

FOOT = 0.3048
KNOT = 1852 / 3600
KT_PER_1000FT = KNOT / (1000 * FOOT)

STANDARD_LEVELS_HPA = (1000, 925, 850, 700, 500, 400, 300, 250, 200, 150, 100, 70, 50, 30, 20, 10, 7, 5)
NEAR_GROUND_M = 100.0  # a level up to this height above ground may be used as the surface level
