"""Score the guidance against aircraft reports, and refit the EDR mapping."""
