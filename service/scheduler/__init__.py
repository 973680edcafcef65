"""What `serve` does unattended, and when. `duties.Duties` is the place to start."""
