"""Surface fluxes and the depth of the boundary layer."""
