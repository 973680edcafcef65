"""EDR measured by aircraft, from MADIS files."""

import netCDF4
import numpy as np
import pytest

from sondecast.ingest.errors import ReadError
from sondecast.ingest.pireps.observations import observations


def madis(path, edr, **columns):
    """Write records a minute apart at 3048 m, which is FL100."""
    count = len(edr)
    usual = {"timeObs": 1.2e9 + 60 * np.arange(count), "latitude": 40.0, "longitude": -90.0, "altitude": 3048.0}
    with netCDF4.Dataset(path, "w", format="NETCDF3_CLASSIC") as file:
        file.createDimension("recNum", None)
        for name, values in (usual | {"maxEDR": np.float32(edr)} | columns).items():
            values = np.broadcast_to(values, count)
            fill = 99999 if values.dtype.kind == "f" else None
            file.createVariable(name, values.dtype, "recNum", fill_value=fill)[:] = values
        file["timeObs"].units = "seconds since 1970-1-1 00:00:00"
    return path


def test_bins_take_icao_classes_and_missing_edr_is_not_smooth(tmp_path):
    rows, counts = observations([madis(tmp_path / "a", [0.05, 0.1, 0.15, 0.2, 0.25, 0.55, 99999, 254, -1])])
    assert rows["intensity"].tolist() == [0, 0, 2, 4, 4, 6]
    assert rows["level_ft"].tolist() == pytest.approx([10_000] * 6)
    assert (counts["no_turbulence_text"], counts["damaged"]) == (1, 2)


@pytest.mark.parametrize(
    ("name", "flags", "kept"),
    [
        ("maxEDRDD", np.array(list("CXQB"), "S1"), 1),
        ("altitudeDD", np.array(list("SZQG"), "S1"), 3),
        ("maxEDRQCR", np.int32([0, 0, 2049, 0]), 3),
        ("turbulenceError", np.frombuffer(b"pf-p", "i1"), 3),
        ("windSpeedDD", np.array(list("XXXX"), "S1"), 4),
    ],
)
def test_a_failed_check_of_edr_or_position_leaves_the_record_out(tmp_path, name, flags, kept):
    rows, counts = observations([madis(tmp_path / "a", [0.25] * 4, **{name: flags})])
    assert (len(rows), counts["damaged"]) == (kept, 4 - kept)


def test_a_real_hour_has_the_bins_that_the_netcdf_library_shows(shared):
    """The file has 486, 158, 12 and 1 records in its four bins, and one light record repeats another."""
    rows, _ = observations([shared / "truth/madis_2005082600_acars.nc.gz"])
    assert rows["intensity"].value_counts().to_dict() == {0: 486, 2: 157, 4: 13}
    with pytest.raises(ReadError, match="Give a MADIS aircraft"):
        observations([shared / "truth/madis_2005082600_rawin.nc.gz"])
