"""Write files shaped like the inputs of models/sulfate-2011.ou, with the simulated sulfate of models/sulfate.ou.

Usage: make_look_alikes.py MODELS/data OUT [METRES], where METRES is the size of the population's pixels.
"""

import shutil
import sys
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
import pyproj
import rasterio
from numpy.typing import NDArray
from rasterio.transform import Affine
from rasterio.windows import Window

Array = NDArray[np.floating[Any]]
LAMBERT = {
    "grid_mapping_name": "lambert_conformal_conic",
    "standard_parallel": [50.0, 50.0],
    "longitude_of_central_meridian": -107.0,
    "latitude_of_projection_origin": 50.0,
    "false_easting": 5632642.0,
    "false_northing": 4612546.0,
}


def simulated(table: Path, column: str, lon: Array, lat: Array) -> Array:
    """The value of the table's nearest cell."""
    rows = np.genfromtxt(table, delimiter=",", names=True)
    axes = [np.unique(rows[name]) for name in ("lat", "lon")]
    values = rows[column][np.lexsort((rows["lon"], rows["lat"]))].reshape(len(axes[0]), len(axes[1]))
    row, place = (np.searchsorted((axis[1:] + axis[:-1]) / 2, at) for axis, at in zip(axes, (lat, lon), strict=True))
    return np.asarray(values[row, place])


def write_sulfate(data: Path, out: Path) -> None:
    lon, lat = -137.995 + 0.01 * np.arange(9300), 67.995 - 0.01 * np.arange(4550)
    with netCDF4.Dataset(out / "GWRwSPEC_SO4_NA_201101_201112.nc", "w") as file:
        for name, values in (("LON", lon), ("LAT", lat)):
            file.createDimension(name, len(values))
            file.createVariable(name, "f4", (name,))[:] = values
        sulfate = file.createVariable("SO4", "f4", ("LAT", "LON"), zlib=True, complevel=1)
        sulfate[:] = simulated(data / "sulfate.csv", "so4", lon[None, :], lat[:, None])


def write_wind(out: Path, part: str) -> None:
    """Months from 1979 to 2020. The mean of 2011 is linear in place, and the months beside it have a gale."""
    x, y = 32463.0 * np.arange(349), 32463.0 * np.arange(277)
    cone = pyproj.CRS.from_cf({**LAMBERT, "earth_radius": 6371200.0})
    lon, lat = pyproj.Transformer.from_crs(cone, cone.geodetic_crs, always_xy=True).transform(*np.meshgrid(x, y))
    months = np.arange("1979-01", "2021-01", dtype="datetime64[M]")
    hours = (months - np.datetime64("1800-01-01T00")).astype(float)
    with netCDF4.Dataset(out / f"{part}wnd.10m.mon.mean.nc", "w", format="NETCDF4_CLASSIC") as file:
        for name, values, units in (
            ("x", x, "m"),
            ("y", y, "m"),
            ("time", hours, "hours since 1800-1-1 00:00:0.0"),
        ):
            file.createDimension(name, len(values))
            file.createVariable(name, "f8", (name,))[:] = values
            file[name].units = units
        file.createVariable("lon", "f4", ("y", "x"))[:] = lon
        file.createVariable("lat", "f4", ("y", "x"))[:] = lat
        file.createVariable("Lambert_Conformal", "i4").setncatts(LAMBERT)
        wind = file.createVariable(f"{part}wnd", "f4", ("time", "y", "x"), zlib=True, chunksizes=(1, 277, 349))
        wind.setncatts(
            {
                "units": "m/s",
                "grid_mapping": "Lambert_Conformal",
                "coordinates": "lat lon",
            }
        )
        first = 12 * (2011 - 1979)
        seasons = np.array([30, *np.linspace(-1, 1, 12), 30])[:, None, None]
        wind[first - 1 : first + 13] = {"u": (lon + 90) / 10, "v": (lat - 36) / 5}[part] + seasons


def write_people(out: Path, metres: int) -> None:
    width, height = 4_620_000 // metres, 2_910_000 // metres
    transform = Affine(metres, 0, -2_360_000, 0, -metres, 3_180_000)
    layout = {
        "width": width,
        "height": height,
        "count": 1,
        "dtype": "uint16",
        "tiled": True,
        "compress": "lzw",
    }
    with rasterio.open(out / "pden2010_60m.tif", "w", crs="EPSG:5070", transform=transform, **layout) as file:
        for top in range(0, height, 256):
            band = np.arange(width, dtype=np.uint32) * metres // 20_000 % 50 + top * metres // 100_000
            rows = min(256, height - top)
            file.write(
                np.tile(band.astype(np.uint16), (rows, 1)),
                1,
                window=Window(0, top, width, rows),
            )


def main() -> None:
    data, out = Path(sys.argv[1]), Path(sys.argv[2])
    out.mkdir(parents=True, exist_ok=True)
    write_sulfate(data, out)
    write_wind(out, "u")
    write_wind(out, "v")
    write_people(out, int(sys.argv[3]) if len(sys.argv) > 3 else 1000)
    shutil.copy(data / "plants.csv", out)


if __name__ == "__main__":
    main()
