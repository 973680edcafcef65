"""The parts of the BUFR and netCDF readers, and the child process that shields them from damaged files."""
