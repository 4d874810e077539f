"""Print as JSON what xarray and GDAL find in the written files named on the command line."""

import json
import sys
from typing import Any

import numpy as np
import pyproj
import rasterio
import xarray as xr


def cells(values: Any, x: Any, y: Any, crs: Any) -> list[list[float]]:
    """The longitude, the latitude and the value of each cell that has one, from south-west to north-east."""
    x, y, values = (np.ravel(part) for part in (x, y, values))
    order = [cell for cell in np.lexsort((x, y)) if not np.isnan(values[cell])]
    lon, lat = pyproj.Transformer.from_crs(crs, 4326, always_xy=True).transform(x, y) if crs else (x, y)
    return [[lon[cell], lat[cell], values[cell]] for cell in order]


def by_gdal(path: str) -> list[list[float]]:
    is_netcdf = path.endswith(".nc")
    with rasterio.open(f"netcdf:{path}:mean" if is_netcdf else path) as file:
        band = 1 if is_netcdf else file.descriptions.index("mean") + 1
        assert np.isnan(file.nodata) and file.units[band - 1] == "µg/m³"
        x, y = file.transform * np.meshgrid(np.arange(file.width) + 0.5, np.arange(file.height) + 0.5)
        return cells(file.read(band), x, y, file.crs)


def by_xarray(path: str, with_text: bool) -> list[list[float]]:
    file = xr.open_dataset(path)
    y, x = xr.broadcast(*(file[name] for name in file["mean"].dims))
    mapping = file["mean"].attrs.get("grid_mapping")
    attributes = dict(file[mapping].attrs) if mapping else {}
    # pyproj takes a false origin to be in metres, and passes over the datum shift of longitudes and latitudes.
    is_whole = not x.attrs.get("units", "").endswith(" m") and not (x.name == "lon" and "towgs84" in attributes)
    if not with_text and is_whole and "grid_mapping_name" in attributes:
        del attributes["crs_wkt"], attributes["spatial_ref"]
    return cells(file["mean"].values, x.values, y.values, attributes and pyproj.CRS.from_cf(attributes))


if __name__ == "__main__":
    netcdf, geotiff = sys.argv[1:]
    print(json.dumps([by_xarray(netcdf, True), by_xarray(netcdf, False), by_gdal(netcdf), by_gdal(geotiff)]))
