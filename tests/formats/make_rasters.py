"""Write one known field in many raster forms, with the libraries that people use to make theirs.

Prints a line for each: the arguments of its `data` declaration. The field is lon + 2 lat around 40 N, 90 W.
"""

from typing import Any

import netCDF4
import numpy as np
import pyproj
import rasterio
import xarray as xr
from numpy.typing import NDArray
from rasterio.transform import Affine

Array = NDArray[np.float64]
SIZE = 96
PROJECTIONS = [
    "EPSG:32616",
    "EPSG:3857",
    "EPSG:3435",
    "ESRI:102003",
    "ESRI:102004",
    "ESRI:54008",
    "ESRI:54009",
    "+proj=lcc +lat_1=50 +lat_0=50 +lon_0=-107 +x_0=5632642 +y_0=4612545 +R=6371200",
    "+proj=laea +lat_0=45 +lon_0=-100 +R=6370997",
    "+proj=stere +lat_0=90 +lat_ts=60 +lon_0=-105 +R=6371200",
    "+proj=merc +lat_ts=20 +lon_0=-80 +ellps=WGS84",
    "+proj=cea +lat_ts=30 +lon_0=-10 +ellps=WGS84",
    "+proj=tmerc +lat_0=36 +lon_0=-88.3 +k=0.9999 +x_0=300000 +ellps=GRS80 +units=us-ft",
]


def layout(crs: pyproj.CRS, turn: float = 0) -> tuple[Affine, Array, Array]:
    """A grid of about 6 km around the field's middle, and its pixels' longitudes and latitudes."""
    to_grid = pyproj.Transformer.from_crs(crs.geodetic_crs, crs, always_xy=True)
    step = 0.06 if crs.is_geographic else 6000 / crs.axis_info[0].unit_conversion_factor
    transform = Affine.translation(*to_grid.transform(-90, 40)) * Affine.rotation(turn) * Affine.scale(step, -step)
    transform *= Affine.translation(-SIZE / 2, -SIZE / 2)
    x, y = transform * np.meshgrid(np.arange(SIZE) + 0.5, np.arange(SIZE) + 0.5)
    lon, lat = to_grid.transform(x, y, direction="INVERSE")
    return transform, lon, lat


def write_with_gdal(name: str, crs: pyproj.CRS, turn: float = 0, point: bool = False, **options: Any) -> None:
    transform, lon, lat = layout(crs, turn)
    with rasterio.open(
        name,
        "w",
        width=SIZE,
        height=SIZE,
        count=1,
        dtype="float32",
        crs=crs,
        transform=transform,
        **options,
    ) as file:
        file.write(lon + 2 * lat, 1)
        if point:
            file.update_tags(AREA_OR_POINT="Point")
    print(f'field("{name}")')


def write_packed_bands() -> None:
    transform, lon, lat = layout(pyproj.CRS(4326))
    with rasterio.open(
        "bands.tif",
        "w",
        width=SIZE,
        height=SIZE,
        count=2,
        dtype="int16",
        crs="EPSG:4326",
        transform=transform,
    ) as file:
        packed = np.round((lon + 2 * lat + 10) * 1000)
        packed[:, ::8] = 30000
        file.write(np.stack([lon * 0, packed]))
        file.write_mask(np.ones_like(lon, dtype=bool) & (packed < 30000))
        file.scales, file.offsets, file.descriptions = (
            (1, 0.001),
            (0, -10),
            ("other", "field"),
        )
    print('field("bands.tif", value = "field")')


def write_with_holes() -> None:
    """The northern half is never written, so that the files hold no block for it."""
    transform, lon, lat = layout(pyproj.CRS(4326))
    half, south = SIZE // 2, (lon + 2 * lat)[SIZE // 2 :]
    tiles = {"tiled": True, "blockxsize": 16, "blockysize": 16, "sparse_ok": True, "nodata": -9999}
    with rasterio.open("sparse.tif", "w", "GTiff", SIZE, SIZE, 1, "EPSG:4326", transform, "float32", **tiles) as file:
        file.write(south, 1, window=((half, SIZE), (0, SIZE)))
    with netCDF4.Dataset("sparse.nc", "w") as file:
        for name, values in (("lat", lat[:, 0]), ("lon", lon[0])):
            file.createDimension(name, SIZE)
            file.createVariable(name, "f8", (name,))[:] = values
        file.createVariable("v", "f4", ("lat", "lon"), chunksizes=(16, 16))[half:] = south
    print('field("sparse.tif")\nfield("sparse.nc")')


def write_mapped(name: str, crs: pyproj.CRS, in_kilometres: bool) -> None:
    """With CF's attributes alone, or in kilometres with well-known text alone."""
    transform, lon, lat = layout(crs)
    mapping = {key: value for key, value in crs.to_cf().items() if (key == "crs_wkt") == in_kilometres}
    if not mapping or (not in_kilometres and ("Pseudo" in crs.name or crs.axis_info[0].unit_name != "metre")):
        return
    scale, units = (crs.axis_info[0].unit_conversion_factor / 1000, "km") if in_kilometres else (1, "m")
    x, y = transform * (np.arange(SIZE) + 0.5, np.arange(SIZE) + 0.5)
    coordinates = {
        "x": ("x", x * scale, {"units": units}),
        "y": ("y", y * scale, {"units": units}),
    }
    variables = {
        "v": (("y", "x"), lon + 2 * lat, {"grid_mapping": "crs"}),
        "crs": ((), 0, mapping),
    }
    xr.Dataset(variables, coordinates).to_netcdf(name)
    print(f'field("{name}")')


def write_arrays() -> None:
    _, lon, lat = layout(pyproj.CRS(4326))
    plain = xr.DataArray(lon + 2 * lat, {"latitude": lat[:, 0], "longitude": lon[0] + 360}, name="v")
    days = xr.date_range("2010-12-30", periods=4, calendar="360_day", use_cftime=True)
    series = plain + xr.DataArray([50, -1, 0, 1], {"t": days}) + xr.DataArray([0, 9], {"run": ["base", "high"]})
    selection = 'where time = "2011-01", run = "base"'
    forms: dict[str, dict[str, Any]] = {
        "deflate": {
            "zlib": True,
            "shuffle": True,
            "fletcher32": True,
            "chunksizes": (20, 30, 3, 1),
        },
        "zstd": {"compression": "zstd"},
        "packed": {
            "dtype": "uint16",
            "scale_factor": 0.002,
            "add_offset": -40,
            "_FillValue": 65535,
        },
    }
    for form, encoding in forms.items():
        series.rename("v").to_netcdf(f"{form}.nc", encoding={"v": encoding})
        print(f'field("{form}.nc") {selection}')
    series.rename("v").transpose("t", "longitude", "run", "latitude").to_netcdf(
        "records.nc", format="NETCDF3_64BIT", unlimited_dims=["t"]
    )
    print(f'field("records.nc") {selection}')
    plain.to_netcdf("group.nc", group="inner")
    print('field("group.nc", value = "v")')
    _, lon, lat = layout(pyproj.CRS(5070), turn=40)
    xr.Dataset(
        {"v": (("j", "i"), lon + 2 * lat)},
        {"lon": (("j", "i"), lon), "lat": (("j", "i"), lat)},
    ).to_netcdf("curved.nc")
    print('field("curved.nc")')


def main() -> None:
    degrees = pyproj.CRS(4326)
    write_with_gdal("point.tif", degrees, point=True, compress="deflate", predictor=3)
    write_with_gdal(
        "big.tif",
        degrees,
        bigtiff="yes",
        endianness="big",
        tiled=True,
        blockxsize=32,
        blockysize=16,
        compress="zstd",
    )
    write_with_gdal("turned.tif", pyproj.CRS(5070), turn=25, compress="lzw")
    write_packed_bands()
    write_with_holes()
    write_arrays()
    for number, crs in enumerate(map(pyproj.CRS, PROJECTIONS)):
        write_with_gdal(f"{number}.tif", crs)
        write_with_gdal(f"{number}.asc", crs, driver="AAIGrid")
        write_mapped(f"{number}.nc", crs, in_kilometres=False)
        write_mapped(f"{number}-km.nc", crs, in_kilometres=True)


if __name__ == "__main__":
    main()
