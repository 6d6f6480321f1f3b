"""Constants, with their sources."""

KM_PER_M, KM2_PER_M2 = 1e-3, 1e-6
DAY_S = 86400.0
YEAR_DAYS = 365.25
J2000_JD = 2451545.0

# WGS 84
MU_KM3_S2 = 398600.4418
RADIUS_KM = 6378.137
FLATTENING = 1 / 298.257223563
ROTATION_RAD_S = 7.292115e-5

J2 = 1.08262668e-3  # EGM96
ROTATION_ANGLE_RATE_RAD_S = 7.292115146706979e-5  # IERS Conventions 2010, per second of UT1
LOVE_NUMBERS = 0.30190, 0.093  # the Earth's k2 and k3, of order 0: IERS Conventions 2010, table 6.3
EARTH_INERTIA_FACTOR = 0.3307  # the polar moment over M R^2; it gives the Conventions' 9.8e8 m^2/s of spin
TROPICAL_YEAR_DAYS = 365.24219

MOON_DISTANCE_KM = 384400.0
AU_KM = 149597870.7  # IAU 2012
SUN_RADIUS_KM = 695700.0  # IAU 2015
SOLAR_PRESSURE_N_M2 = 4.56e-6  # at 1 AU: the customary value, to which published reflectivities are fitted
LIGHT_SPEED_KM_S = 299792.458
STANDARD_GRAVITY_M_S2 = 9.80665
