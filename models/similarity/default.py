"""The default profiles: a mechanical and a convective part that add, so that nothing jumps at neutral."""

import numpy as np

from sondecast.models import scales
from sondecast.models.constants import GRAVITY, VON_KARMAN
from sondecast.models.segments import Array


def turbulence(
    z_m: Array, u_star_m_s: Array, heat_flux_k_m_s: Array, zi_m: Array, theta_v_k: Array
) -> dict[str, Array]:
    """The columns of `turbulence_profiles`; NaN outside the layer."""
    z = np.where((z_m > 0) & (z_m <= zi_m), z_m, np.nan)
    x, u_star, flux = z / zi_m, u_star_m_s, heat_flux_k_m_s
    w_star = scales.w_star(flux, zi_m, theta_v_k)
    buoyancy = GRAVITY * flux / theta_v_k
    cooling = VON_KARMAN * np.maximum(-buoyancy, 0) * zi_m
    stress = u_star**2 * (1 - 0.8 * x) ** (1 + cooling / (cooling + u_star**3 + 1e-12))
    sigma_u = np.sqrt(5.76 * stress + 0.35 * w_star**2)
    sigma_v = np.sqrt(3.6 * stress + 0.35 * w_star**2)
    sigma_w = 1.2 * np.sqrt(1.11 * stress + x ** (2 / 3) * (1 - 0.7 * x) ** 2 * w_star**2)
    mixing = np.cbrt(u_star**3 + 9.3 * VON_KARMAN * np.maximum(buoyancy, 0) * z + 1e-12)
    epsilon = (1.24 * u_star**3 + 4.3 * cooling * x) / (VON_KARMAN * z) * (1 - 0.85 * x) ** 1.5
    epsilon += w_star**3 / zi_m * (0.8 - 0.3 * x)
    return {
        "z_m": z_m,
        "sigma_u_m_s": sigma_u,
        "sigma_v_m_s": sigma_v,
        "sigma_w_m_s": sigma_w,
        "sigma_t_k": 2 * np.abs(flux) / mixing * np.where(flux < 0, 1 - 0.8 * x, 1),
        "tke_m2_s2": (sigma_u**2 + sigma_v**2 + sigma_w**2) / 2,
        "epsilon_m2_s3": epsilon,
        "edr": np.cbrt(epsilon),
    }
