"""Each equation of Stull's handbook, against a value worked from the printed page and its errata.

The values were worked out without sight of the catalogue's formulae, with g = 9.80665 m/s². Never regenerate them from
the code: settle a disagreement by the page.
"""

import numpy as np
import pytest

from sondecast.models import similarity

# No input is 1 or equals another, and none follows from the others (L and w* do not fit the fluxes), so a formula that
# takes the wrong one shows.
INPUTS = {
    "stable": {
        "zi_m": 270,
        "u_star_m_s": 0.23,
        "heat_flux_k_m_s": -0.031,
        "local_u_star_m_s": 0.17,
        "local_heat_flux_k_m_s": -0.019,
        "local_moisture_flux_g_kg_m_s": -0.013,
        "theta_v_k": 283,
        "obukhov_length_m": 28,
        "sigma_w_m_s": 0.21,
        "brunt_vaisala_per_s": 0.027,
    },
    "neutral": {
        "zi_m": 640,
        "u_star_m_s": 0.43,
        "local_u_star_m_s": 0.37,
        "moisture_flux_g_kg_m_s": -0.047,
        "sigma_u_top_m_s": 0.29**0.5,
        "sigma_v_top_m_s": 0.19**0.5,
    },
    "unstable": {
        "zi_m": 1300,
        "u_star_m_s": 0.31,
        "w_star_m_s": 1.9,
        "heat_flux_k_m_s": 0.16,
        "moisture_flux_g_kg_m_s": 0.062,
        "local_u_star_m_s": 0.27,
        "local_heat_flux_k_m_s": 0.14,
        "theta_v_k": 297,
        "obukhov_length_m": -14,
        "entrainment_flux_ratio": -0.22,
        "inversion_depth_ratio": 0.15,
        "epsilon_m2_s3": 0.0037,
        "epsilon_theta_k2_s": 0.00058,
    },
}
OTHER_INPUTS = {
    # Here zi is the depth of the urban mixed layer.
    **{f"sigma_w.stable.{number}": {"zi_m": 85} for number in (2, 3)},
    **{f"thermal_theta_v.unstable.{number}": {"heat_flux_k_m_s": 0.18} for number in (1, 2, 3)},
}

# These are printed as σu^n + σv^n, and that sum is the value below. The catalogue gives σu, taking σv as equal to it.
POWER_OF_SUM = {"sigma_u.stable.4": 2, "sigma_u.stable.5": 4, "sigma_u.neutral.2": 2, "sigma_u.unstable.5": 2}

# z [m], the value there, its band, and the bottom and top of the height range [m] where the ground is not the limit.
# A band spans the ends of every ± in the equation; one "± ?" leaves none.
PAGE = {
    "sigma_t.stable.1": (83.7, 0.38, (0.268235, 0.491765), None, 270),
    "sigma_t.stable.2": (83.7, 0.15794, (0.0, 0.315879), None, 270),
    "sigma_t.stable.3": (83.7, 0.144093, (0.0, 0.288187), None, 270),
    "sigma_t.stable.4": (351, 0.0, None, 270, None),
    "sigma_t.neutral.1": (198.4, 0.0, None, None, None),
    "sigma_t.unstable.1": (2210, 0.0, None, 1950, None),
    "sigma_t.unstable.2": (1560, 0.336842, (0.0, 0.673684), 1170, 1950),
    "sigma_t.unstable.3": (403, 0.166731, (0.124426, 0.209036), 39, 1170),
    "sigma_t.unstable.4": (78, 0.277224, (0.131317, 0.423131), None, 130),
    "sigma_t.unstable.5": (403, 0.127746, (0.100372, 0.15512), None, 1083),
    "sigma_t.unstable.6": (949, 0.10901, None, 13, 1300),
    "sigma_u.stable.1": (83.7, 0.37515, (0.298589, 0.451712), None, 270),
    "sigma_u.stable.2": (83.7, 0.348253, (0.304721, 0.391784), None, 270),
    "sigma_u.stable.3": (16.2, 0.529, (0.483, 0.575), None, 27),
    "sigma_u.stable.4": (16.2, 0.44965, (0.34385, 0.55545), None, 27),
    "sigma_u.stable.5": (83.7, 0.125282, (0.0375845, 0.212979), None, 270),
    "sigma_u.neutral.1": (38.4, 1.0105, (0.9374, 1.0836), None, 64),
    "sigma_u.neutral.2": (38.4, 1.57165, (1.46071, 1.68259), None, 64),
    "sigma_u.neutral.3": (198.4, 0.71208, (0.56373, 0.86043), None, 224),
    "sigma_u.neutral.4": (198.4, 0.791763, (0.769205, 0.813696), None, 640),
    "sigma_u.neutral.5": (832, 0.152945, (0.11012, 0.195769), None, 1280),
    "sigma_u.unstable.1": (403, 1.33, (0.76, 1.9), 130, 1300),
    "sigma_u.unstable.2": (403, 1.2516, None, None, 1300),
    "sigma_u.unstable.3": (1560, 0.656854, None, 1300, 1820),
    "sigma_u.unstable.4": (78, 0.729506, None, None, 130),
    "sigma_u.unstable.5": (403, 3.249, (1.444, 5.054), 130, 1300),
    "sigma_v.stable.1": (16.2, 0.391, (0.345, 0.437), None, 27),
    "sigma_v.stable.2": (83.7, 0.383078, (0.296015, 0.470141), None, 270),
    "sigma_v.neutral.1": (38.4, 0.8815, (0.7009, 1.0621), None, 64),
    "sigma_v.neutral.2": (198.4, 0.50439, (0.41538, 0.5934), None, 224),
    "sigma_v.neutral.3": (198.4, 0.568324, (0.552618, 0.583608), None, 640),
    "sigma_v.neutral.4": (832, 0.2408, (0.22575, 0.25585), None, 1280),
    "sigma_v.unstable.1": (403, 1.31184, (0.940918, 1.68275), None, 1300),
    "sigma_w.stable.1": (16.2, 0.322, (0.276, 0.368), None, 27),
    "sigma_w.stable.2": (51, 0.46, (0.23, 0.69), None, 85),
    "sigma_w.stable.3": (204, 0.228429, (0.114215, 0.342644), 85, 425),
    "sigma_w.stable.4": (83.7, 0.258182, (0.217331, 0.299034), None, 270),
    "sigma_w.stable.5": (83.7, 0.301239, (0.214175, 0.388302), None, 270),
    "sigma_w.stable.6": (83.7, 0.2465, (0.0765, 0.4165), None, 270),
    "sigma_w.stable.7": (83.7, 0.365929, None, None, 270),
    "sigma_w.neutral.1": (38.4, 0.5246, (0.4902, 0.559), None, 64),
    "sigma_w.neutral.2": (198.4, 0.400047, (0.32861, 0.471484), None, 224),
    "sigma_w.neutral.3": (832, 0.188125, (0.16555, 0.2107), None, 1280),
    "sigma_w.neutral.4": (198.4, 0.391905, None, None, 640),
    "sigma_w.unstable.1": (0, 0.372, None, None, None),
    "sigma_w.unstable.2": (78, 0.960112, (0.720084, 1.20014), None, 130),
    "sigma_w.unstable.3": (78, 1.01014, (0.534396, 1.54916), None, 130),
    "sigma_w.unstable.4": (78, 0.892978, (0.744148, 1.04181), None, 130),
    "sigma_w.unstable.5": (403, 1.28611, (1.04436, 1.52786), None, 1300),
    "sigma_w.unstable.6": (403, 1.38749, None, None, 1083),
    "sigma_w.unstable.7": (403, 1.27021, None, None, 1300),
    "sigma_w.unstable.8": (1560, 0.371058, None, 1300, 1820),
    "sigma_q.stable.1": (83.7, 0.229412, (0.0, 0.458824), None, None),
    "sigma_q.neutral.1": (198.4, 0.150837, (0.0, 0.301674), None, 640),
    "sigma_q.unstable.1": (403, 0.0723228, (0.0482152, 0.0964304), 13, 1170),
    "tke.stable.1": (83.7, 0.15895, (0.0867, 0.2312), None, 270),
    "tke.stable.2": (16.2, 0.29095, (0.1587, 0.4232), None, 27),
    "tke.stable.3": (83.7, 0.0983125, (0.0459253, 0.166975), None, 270),
    "tke.stable.4": (83.7, 0.126473, (0.113936, 0.140388), None, 270),
    "tke.neutral.1": (198.4, 0.75295, (0.4107, 1.0952), None, 640),
    "tke.neutral.2": (38.4, 1.01695, (0.5547, 1.4792), None, 64),
    "tke.neutral.3": (198.4, 0.701695, (0.382743, 1.02065), None, 640),
    "tke.unstable.1": (403, 0.804385, (0.496483, 1.30324), None, None),
    "eddy_size.stable.1": (83.7, 31.1111, None, None, None),
    "eddy_size.stable.2": (83.7, 225.494, (195.429, 255.56), None, 270),
    "eddy_size.stable.3": (83.7, 105.231, (90.1978, 120.264), None, 270),
    "eddy_size.stable.4": (83.7, 105.792, (84.6337, 126.95), None, 270),
    "eddy_size.stable.5": (16.2, 69.5199, (64.5004, 74.5394), None, 27),
    "eddy_size.stable.6": (16.2, 26.6224, (22.3628, 30.8819), None, 27),
    "eddy_size.neutral.1": (38.4, 768.0, (576.0, 960.0), None, 64),
    "eddy_size.neutral.2": (38.4, 192.0, (161.28, 222.72), None, 64),
    "eddy_size.neutral.3": (38.4, 115.2, (103.68, 126.72), None, 64),
    "eddy_size.unstable.1": (78, 100.0, (50.0, 150.0), None, 130),
    "eddy_size.unstable.2": (403, 1300.0, (910.0, 1690.0), 130, 1300),
    "eddy_size.unstable.3": (78, 460.2, (382.2, 538.2), None, 260),
    "eddy_size.unstable.4": (403, 1300.0, (650.0, 1950.0), 260, 1040),
    "eddy_size.unstable.5": (403, 193.562, (175.965, 211.158), 65, 650),
    "eddy_size.unstable.6": (403, 0.44094, (0.39094, 0.49094), None, None),
    "thermal_w.unstable.1": (403, 1.35641, (0.406923, 2.3059), None, 1300),
    "thermal_w.unstable.2": (403, 4.37646, (2.91764, 5.83528), None, 1300),
    "thermal_w.unstable.3": (559, 1.06051, (0.810978, 1.31004), 65, 1560),
    "thermal_theta_v.unstable.1": (403, 0.148737, (0.00663158, 0.290842), None, 1300),
    "thermal_theta_v.unstable.2": (403, 0.859263, (0.575053, 1.14347), None, 1300),
    "thermal_theta_v.unstable.3": (949, -0.0127225, (-0.0306957, 0.00525071), None, 1560),
    "thermal_q.unstable.1": (403, 0.110295, (0.0450316, 0.175558), None, 1300),
    "thermal_q.unstable.2": (403, 0.469242, (0.306084, 0.6324), None, 1300),
    "thermal_u.unstable.1": (403, -0.3787, (-0.5337, -0.2237), None, 1300),
    "ct2.stable.1": (83.7, 0.0188, (0.0138, 0.0238), 27, 324),
    "ct2.stable.2": (83.7, 0.00321141, (0.00175168, 0.00467115), 54, 216),
    "ct2.stable.3": (16.2, 0.0724782, (0.0362391, 0.108717), 5.4, 54),
    "ct2.neutral.1": (198.4, 0.0, None, None, None),
    "ct2.unstable.1": (78, 0.00678671, (0.00552053, 0.00805288), None, 130),
    "ct2.unstable.2": (403, 0.0112499, (0.0104999, 0.0119999), None, 1300),
    "ct2.unstable.3": (403, 0.000344928, None, None, 1300),
    "ct2.unstable.4": (403, 0.000757646, (0.000615765, 0.000899527), None, 650),
    "ct2.unstable.5": (780, 0.000400074, (0.000340539, 0.000459608), 650, 910),
    "ct2.unstable.6": (949, 0.000451621, (0.00038214, 0.000521101), 910, 1300),
    "ct2.unstable.7": (78, 0.00673251, (0.00533958, 0.00812545), None, 130),
    "cv2.stable.1": (16.2, 0.0808666, (0.04852, 0.113213), None, 27),
    "cv2.stable.2": (16.2, 0.0504855, (0.0275375, 0.0734334), None, 27),
    "cv2.stable.3": (83.7, 0.0285945, (0.0163397, 0.0408493), 27, 270),
    "cv2.neutral.1": (38.4, 0.0812243, (0.0649795, 0.0974692), None, 64),
    "cv2.unstable.1": (78, 0.059174, (0.0500819, 0.0682662), 13, 130),
    "cv2.unstable.2": (403, 0.0606143, (0.0303071, 0.0909214), 130, 1300),
    "cv2.unstable.3": (403, 0.0270123, (0.00833627, 0.0656467), None, 1300),
    "cv2.unstable.4": (403, 0.0478444, (0.0239222, 0.0717666), None, None),
}


def evaluated(name, z_m):
    inputs = INPUTS[name.split(".")[1]] | OTHER_INPUTS.get(name, {})
    estimate = similarity.evaluate(f"stull1990.{name}", z_m=z_m, **inputs)
    found = np.array([estimate.value, estimate.low, estimate.high])
    return 2 * found ** POWER_OF_SUM[name] if name in POWER_OF_SUM else found


def test_the_catalogue_has_the_106_equations_of_the_handbook_and_no_others():
    listed = [name for name in similarity.relations()["id"] if name.startswith("stull1990.")]
    assert len(PAGE) == 106
    assert sorted(listed) == sorted(f"stull1990.{name}" for name in PAGE)


@pytest.mark.parametrize("name", PAGE)
def test_value_and_band_are_those_of_the_page(name):
    z_m, value, band, _, _ = PAGE[name]
    assert evaluated(name, z_m) == pytest.approx([value, *(band or (np.nan, np.nan))], rel=1e-5, nan_ok=True)


@pytest.mark.parametrize("name", [name for name, row in PAGE.items() if any(row[3:])])
def test_there_is_a_value_just_inside_the_height_range_and_none_just_outside(name):
    *_, bottom_m, top_m = PAGE[name]
    for limit_m, outward in ((bottom_m, -0.005), (top_m, 0.005)):
        if limit_m:
            assert np.isfinite(evaluated(name, limit_m * (1 - outward))[0])
            assert np.isnan(evaluated(name, limit_m * (1 + outward))).all()
