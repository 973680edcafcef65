"""Clear-air turbulence."""
