"""Read pilot reports, and turn them into turbulence observations that each have one place, time and level."""
