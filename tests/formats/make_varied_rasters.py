"""Write rasters of many kinds, drawn from a seed, and read them back with the libraries that wrote them.

Prints a line of JSON for each: a model, the least and the greatest value that each of its cells may have, and for a
raster that may be refused, the words that the refusal must hold.
"""

import functools
import json
import math
import os
import random
import sys
import warnings
from dataclasses import dataclass
from typing import Any

import h5py
import netCDF4
import numpy as np
import pyproj
import rasterio
import rasterio.env
import rasterio.shutil
from numpy.typing import NDArray
from rasterio.enums import ColorInterp
from rasterio.transform import Affine

Array = NDArray[np.float64]
WIDTH, HEIGHT, CELLS = 36, 20, 24
PIXEL_METRES = 400
# By so many pixels, 10 m, may two programs differ in their choice of a datum shift.
SLACK = 0.025

# With a longitude and a latitude at which each is used.
SYSTEMS = [
    ("EPSG:4326", 179.99, -17),
    ("EPSG:4326", -0.01, 51),
    ("EPSG:4267", -105, 39),
    ("EPSG:4277", -1.5, 53),
    ("EPSG:4301", 139, 36),
    ("EPSG:4807", 3, 47),
    ("EPSG:2046", 15.5, -28),
    ("EPSG:2056", 8.3, 46.8),
    ("EPSG:2154", 4, 45),
    ("EPSG:2193", 175, -39),
    ("EPSG:2263", -73.5, 40.8),
    ("EPSG:3031", 120, -75),
    ("EPSG:3035", 20, 60),
    ("EPSG:3078", -85, 44),
    ("EPSG:3375", 102, 4),
    ("EPSG:3413", -150, 80),
    ("EPSG:3857", 10, 60),
    ("EPSG:5070", -80, 35),
    ("EPSG:5513", 15, 50),
    ("EPSG:5514", 15, 50),
    ("EPSG:5880", -45, -15),
    ("EPSG:6933", 30, 50),
    ("EPSG:8857", 100, 20),
    ("EPSG:9473", 132, -28),
    ("EPSG:21781", 7.5, 47),
    ("EPSG:23031", 2.5, 47),
    ("EPSG:26715", -92, 40),
    ("EPSG:27200", 175, -39),
    ("EPSG:27572", 3, 48.5),
    ("EPSG:27700", -1.5, 53),
    ("EPSG:28992", 5, 52),
    ("EPSG:29701", 47, -19),
    ("EPSG:30200", -61.3, 10.5),
    ("EPSG:31282", 13.5, 47.5),
    ("EPSG:31467", 9, 50),
    ("EPSG:32734", 20, -30),
    ("ESRI:54008", -90, 40),
    ("ESRI:54009", 60, 30),
    ("ESRI:102005", -100, 40),
    ("+proj=utm +zone=32 +datum=WGS84 +units=km", 10, 50),
    ("+proj=utm +zone=15 +ellps=clrk66 +units=us-ft", -92, 40),
    ("+proj=tmerc +lon_0=1 +x_0=5e5 +ellps=intl +pm=paris", 3, 47),
    ("+proj=tmerc +lon_0=9 +x_0=5e5 +ellps=bessel +towgs84=598.1,73.7,418.2,0.202,0.045,-2.455,6.7", 9, 50),
    ("+proj=lcc +lat_1=33 +lat_2=45 +lat_0=40 +lon_0=-97 +R=6370000", -80, 35),
    ("+proj=lcc +lat_1=46.8 +lat_0=46.8 +lon_0=1 +k_0=0.9998 +x_0=6e5 +a=6378249.2 +b=6356515 +pm=paris", 3, 48),
    ("+proj=stere +lat_0=90 +lat_ts=60 +lon_0=-105 +R=6371200", -60, 55),
    ("+proj=stere +lat_0=45 +lon_0=10 +k_0=0.99 +ellps=WGS84", 12, 47),
    ("+proj=merc +lat_ts=20 +lon_0=-80 +ellps=WGS84", -70, 25),
    ("+proj=aeqd +lat_0=40 +lon_0=-100 +ellps=WGS84", -95, 43),
    ("+proj=geos +h=35786023 +lon_0=-75 +sweep=x +ellps=GRS80", -85, 25),
    ("+proj=eck4 +ellps=WGS84", 20, 10),
    ("+proj=ob_tran +o_proj=longlat +o_lat_p=39.25 +o_lon_p=0 +lon_0=18 +ellps=WGS84", 7, 47),
]
# The projections that are not read, under the names that their refusals may give them.
UNREAD = {
    "EPSG:27200": ["27200", "New_Zealand_Map_Grid", "New Zealand Map Grid"],
    "EPSG:29701": ["29701", "Laborde"],
    "+proj=eck4 +ellps=WGS84": ["Eckert"],
}


@dataclass
class Reading:
    """A raster as its library gives it. NaN is missing."""

    values: Array
    transform: Affine
    crs: str
    declaration: str
    refusals: list[str]


@functools.cache
def from_degrees(crs: str) -> pyproj.Transformer:
    return pyproj.Transformer.from_crs(4326, crs, always_xy=True)


@functools.cache
def from_attributes(attributes: str) -> str:
    return str(pyproj.CRS.from_cf(json.loads(attributes)).to_wkt())


def unit_in_metres(crs: pyproj.CRS) -> float:
    return float(crs.axis_info[0].unit_conversion_factor) * (6.4e6 if crs.is_geographic else 1)


def north_up(system: str, lon: float, lat: float) -> Affine:
    step = PIXEL_METRES / unit_in_metres(pyproj.CRS(system))
    middle = Affine.translation(*from_degrees(system).transform(lon, lat))
    return middle * Affine.scale(step, -step) * Affine.translation(-WIDTH / 2, -HEIGHT / 2)


def pattern(draw: random.Random) -> tuple[Array, Any]:
    """Whole numbers from 1 to 100 that change from each pixel to the next, and the pixels to be left out."""
    numbers = np.random.default_rng(draw.getrandbits(32))
    return numbers.integers(1, 101, (HEIGHT, WIDTH)).astype(float), numbers.random((HEIGHT, WIDTH)) < 0.1


def read_with_gdal(name: str, band: int, declaration: str, refusals: list[str]) -> Reading:
    with rasterio.open(name) as file:
        values = file.read(band, masked=True).astype(float).filled(np.nan)
        values = values * file.scales[band - 1] + file.offsets[band - 1]
        return Reading(values, file.transform, file.crs.to_wkt(version="WKT2_2019"), declaration, refusals)


def write_tiff(name: str, system: str, transform: Affine, draw: random.Random) -> Reading:
    values, holes = pattern(draw)
    hiding = draw.choice(["none", "nodata", "nodata", "inner mask", "outer mask", "alpha", "sparse"])
    kinds = ["uint8", "uint16"] + ([] if hiding == "alpha" else ["int8", "int16", "int32", "int64", "float64"])
    kind = draw.choice(kinds + ([] if hiding == "alpha" else ["float32"] * 3))
    codes = {"float32": [-99999999, -2147483647, -3.4e38, math.nan, -9999.9], "float64": [-1.797e308, math.nan]}
    nodata = draw.choice(codes.get(kind, [0, 127])) if hiding in ("nodata", "sparse") else None
    count = 2 if hiding == "alpha" else draw.choice([1, 1, 3])
    band = 1 if hiding == "alpha" else draw.randint(1, count)
    compress = draw.choice(["none", "deflate", "lzw", "zstd", "lzma", "packbits", "lerc"])
    options: dict[str, Any] = {"compress": compress, "interleave": draw.choice(["pixel", "band"])}
    options |= {"bigtiff": draw.choice(["yes", "no"]), "photometric": "minisblack"}
    if compress == "lerc" and kind == "int64":
        options["compress"] = "none"
    elif compress != "lerc":
        options["endianness"] = draw.choice(["little", "big"])
    if compress in ("deflate", "lzw", "zstd"):
        options["predictor"] = draw.choice([1, 3 if "float" in kind else 2])
    if hiding == "sparse" or draw.random() < 0.5:
        options |= {"tiled": True, "blockxsize": 16, "blockysize": 16, "sparse_ok": hiding == "sparse"}
    else:
        options["blockysize"] = draw.choice([1, 7, HEIGHT])
    # A baseline TIFF keeps its place, its projection and its packing in files beside it.
    options |= draw.choice([{}, {}, {}, {"profile": "baseline"}, {"profile": "baseline", "tfw": "yes"}])
    options |= draw.choice([{}, {}, {"geotiff_version": "1.1"}])
    middle = (WIDTH / 2, HEIGHT / 2)
    flipped = Affine.translation(0, HEIGHT) * Affine.scale(1, -1)
    transform *= draw.choice([Affine.identity()] * 3 + [Affine.rotation(25, middle), flipped])
    with (
        rasterio.Env(GDAL_TIFF_INTERNAL_MASK=hiding == "inner mask"),
        rasterio.open(name, "w", "GTiff", WIDTH, HEIGHT, count, system, transform, kind, nodata, **options) as file,
    ):
        if hiding == "alpha":
            file.colorinterp = [ColorInterp.gray, ColorInterp.alpha]
        bands = np.stack([values if number == band else 101 - values for number in range(1, count + 1)])
        if hiding == "alpha":
            bands[1] = np.where(holes, 0, np.iinfo(kind).max)
        if nodata is not None:
            bands[:, holes] = nodata
        columns = 16 if hiding == "sparse" else WIDTH
        file.write(bands[:, :, :columns].astype(kind), window=((0, HEIGHT), (0, columns)))
        if "mask" in hiding:
            file.write_mask(~holes)
        if draw.random() < 0.4:
            file.scales, file.offsets = [0.25 * (1 + it) for it in range(count)], [-3.0 * it for it in range(count)]
        if draw.random() < 0.3 and "profile" not in options:
            file.update_tags(AREA_OR_POINT="Point")
    return read_with_gdal(name, band, f'field("{name}", value = "{band}")', [])


def write_ascii(name: str, system: str, transform: Affine, draw: random.Random) -> Reading:
    values, holes = pattern(draw)
    kind, nodata = draw.choice([("int32", -9999), ("float32", -3.4028235e38), ("float32", -99999999)])
    with rasterio.open(name, "w", "AAIGrid", WIDTH, HEIGHT, 1, system, transform, kind, nodata) as file:
        file.write(np.where(holes, nodata, values).astype(kind), 1)
        if draw.random() < 0.3:
            file.scales = [0.5]
    return read_with_gdal(name, 1, f'field("{name}")', [])


def write_netcdf_with_gdal(name: str, system: str, transform: Affine, draw: random.Random) -> Reading:
    values, holes = pattern(draw)
    kind = draw.choice(["uint8", "int16", "float32"])
    with rasterio.open("", "w+", "MEM", WIDTH, HEIGHT, 1, system, transform, kind, 0) as file:
        file.write(np.where(holes, 0, values * 2).astype(kind), 1)
        file.scales = [draw.choice([1, 0.5])]
        rasterio.shutil.copy(file, name, driver="netCDF", format=draw.choice(["NC", "NC4"]))
    return read_with_gdal(name, 1, f'field("{name}", value = "Band1")', [])


# A type, its attributes, and the stored number that they declare missing.
PACKINGS: list[tuple[str, dict[str, Any], float]] = [
    ("f4", {}, 9.969209968386869e36),
    ("f4", {"_FillValue": np.float32(-99999999)}, -99999999),
    ("f4", {"missing_value": np.float32([-1.5, -999.9])}, -999.9),
    ("f4", {"valid_min": np.float32(0.1), "scale_factor": np.float32(2)}, 0),
    ("f8", {"_FillValue": math.nan}, math.nan),
    ("i1", {"_Unsigned": "true", "_FillValue": np.int8(-1), "scale_factor": 0.5}, -1),
    ("i2", {"scale_factor": np.float32(0.01), "add_offset": np.float32(273.15)}, -32767),
    ("i2", {"scale_factor": -0.1, "valid_range": np.int16([1, 100])}, 101),
    ("i2", {"scale_factor": 0.01, "valid_range": np.float32([0, 100])}, 251),
    ("i4", {"valid_max": np.int32(100), "add_offset": 5.0}, 2_000_000),
    ("u1", {"scale_factor": 0.01, "valid_range": np.float32([0, 100])}, 254),
    ("u2", {"scale_factor": 0.1}, 65535),
    ("i8", {"missing_value": np.int64(-1)}, -1),
]
LENGTHS = {"m": 1, "km": 1000, "US_survey_foot": 1200 / 3937, "ft": 0.3048, "100 km": 1e5}


def mapping_and_axes(system: str, draw: random.Random) -> tuple[dict[str, Any], str, list[dict[str, str]], float]:
    """A grid mapping, the system that pyproj reads in it, the axes' attributes, and its units in one of theirs."""
    crs = pyproj.CRS(system)
    mapping = crs.to_cf(wkt_version="WKT2_2019")
    name, is_metric = mapping.get("grid_mapping_name"), crs.axis_info[0].unit_name in ("metre", "degree")
    # pyproj leaves out what CF cannot say, such as an oblique grid's angle, and gives grads as if they were degrees.
    is_plain = name not in (None, "oblique_mercator") and is_metric and "grad" not in mapping["crs_wkt"]
    form = draw.choice(["text", "both", "attributes", "attributes"] if is_plain else ["text"])
    mapping = {key: value for key, value in mapping.items() if form == "both" or (key == "crs_wkt") == (form == "text")}
    read = from_attributes(json.dumps(mapping))
    if crs.is_derived and crs.is_geographic:
        return (
            mapping,
            read,
            [{"standard_name": f"grid_{it}", "units": "degrees"} for it in ("longitude", "latitude")],
            1,
        )
    if crs.is_geographic:
        return mapping, read, [{"units": "degrees_east"}, {"units": "degrees_north"}] if is_metric else [{}, {}], 1
    units = draw.choice(list(LENGTHS))
    for key in {"false_easting", "false_northing"} & set(mapping):
        mapping[key] /= LENGTHS[units]
    axes = [{"standard_name": f"projection_{axis}_coordinate", "units": units} for axis in "xy"]
    return mapping, read, axes, LENGTHS[units] / unit_in_metres(crs)


def write_netcdf(name: str, system: str, transform: Affine, draw: random.Random) -> Reading:
    (values, holes), (kind, attributes, code) = pattern(draw), draw.choice(PACKINGS)
    mapping, crs, axes, unit = mapping_and_axes(system, draw)
    classic = ["NETCDF3_CLASSIC", "NETCDF3_64BIT_OFFSET"] if kind[0] != "u" and kind != "i8" else []
    form = draw.choice(["NETCDF4", "NETCDF4", "NETCDF3_64BIT_DATA", *classic])
    storage: dict[str, Any] = {}
    order = draw.choice([("time", "y", "x"), ("time", "y", "x"), ("time", "x", "y")])
    if form == "NETCDF4":
        order = draw.choice([order, ("y", "time", "x")])
        storage = {"compression": draw.choice([None, "zlib", "zlib", "zstd", "bzip2"]), "shuffle": draw.random() < 0.5}
        storage |= {"chunksizes": [{"time": 2, "y": 7, "x": 11}[it] for it in order], "fletcher32": draw.random() < 0.3}
    step, is_listed = draw.choice([1, -1]), draw.random() < 0.15
    x, _ = transform * (np.arange(WIDTH) + 0.5, np.zeros(WIDTH))
    _, y = transform * (np.zeros(HEIGHT), np.arange(HEIGHT) + 0.5)
    with netCDF4.Dataset(name, "w", format=form) as file:
        for dimension, length in (("time", draw.choice([3, None])), ("y", HEIGHT), ("x", WIDTH), ("ends", 2)):
            file.createDimension(dimension, length)
        time = file.createVariable("time", "f8", ("time",))
        time.setncatts({"units": "days since 2011-06-01", "calendar": draw.choice(["standard", "noleap"])})
        time[:] = [15, 45, 76]
        if draw.random() < 0.5:
            time.bounds, time[:] = "time_bnds", draw.choice([[0, 30, 61], [30, 61, 92]])
            file.createVariable("time_bnds", "f8", ("time", "ends"))[:] = [[0, 30], [30, 61], [61, 92]]
        if is_listed:
            places = from_degrees(crs).transform(*np.meshgrid(x, y[::step]), direction="INVERSE")
            for axis, listed in zip(("lon", "lat"), places, strict=True):
                file.createVariable(axis, "f8", ("y", "x"))[:] = listed
        else:
            if axes[0].get("units") == "degrees_east":
                x = draw.choice([x, x % 360, (x + 180) % 360 - 180])
            for axis, centres, described in zip("xy", (x, y[::step]), axes, strict=True):
                file.createVariable(axis, "f8", (axis,)).setncatts(described)
                file[axis][:] = centres / unit
            file.createVariable("crs", "i4").setncatts(mapping)
        data = file.createVariable("v", kind, order, fill_value=attributes.get("_FillValue"), **storage)
        data.setncatts({key: value for key, value in attributes.items() if key != "_FillValue"})
        data.setncatts({"coordinates": "lon lat"} if is_listed else {"grid_mapping": "crs"})
        data.set_auto_maskandscale(False)
        months = np.stack([101 - values, np.where(holes, code, values), values * 0 + 1])[:, ::step]
        data[:] = months.astype(kind).transpose([("time", "y", "x").index(it) for it in order])
    with netCDF4.Dataset(name) as file:
        read = file["v"][:].transpose([order.index(it) for it in ("time", "y", "x")])[1, ::step]
    declaration = f'field("{name}", value = "v") where time = "2011-07"'
    refusals = ["bzip2"] if storage.get("compression") == "bzip2" else []
    return Reading(read.astype(float).filled(np.nan), transform, crs, declaration, refusals)


def write_hdf5(name: str, system: str, transform: Affine, draw: random.Random) -> Reading:
    """With each of the ways in which HDF5 indexes chunks. They follow from the sizes that a dataset may grow to."""
    values, _ = pattern(draw)
    most = tuple(draw.choice([length, length + 30, None]) for length in (HEIGHT, WIDTH))
    compression, kind = draw.choice([None, "gzip", "gzip", "lzf"]), draw.choice(["<f4", ">f8", ">i2", "<u1", "<i4"])
    with h5py.File(name, "w", libver=draw.choice(["earliest", "latest", "latest"])) as file:
        chunks = draw.choice([(3, 5), (8, 8), (1, 1)])
        data = file.create_dataset("v", values.shape, kind, maxshape=most, chunks=chunks, compression=compression)
        data[:, :30] = values[:, :30]
        data.attrs["crs_wkt"] = pyproj.CRS(system).to_wkt()
        file["x"] = (transform * (np.arange(WIDTH) + 0.5, np.zeros(WIDTH)))[0]
        file["y"] = (transform * (np.zeros(HEIGHT), np.arange(HEIGHT) + 0.5))[1]
        for dimension, axis in zip(data.dims, "yx", strict=True):
            file[axis].make_scale(axis)
            dimension.attach_scale(file[axis])
    with h5py.File(name) as file:
        refusals = ["LZF"] if compression == "lzf" else []
        return Reading(file["v"][:].astype(float), transform, system, f'field("{name}")', refusals)


def interpolated(values: Array, column: Array, row: Array) -> Array:
    """Bilinear, without the missing neighbours. Missing within a missing pixel, and outside."""
    padded = np.pad(values, 1, constant_values=np.nan)

    def at(column: Array, row: Array) -> Array:
        return padded[np.clip(row + 1, 0, HEIGHT + 1).astype(int), np.clip(column + 1, 0, WIDTH + 1).astype(int)]

    total, weights = np.zeros_like(column), np.zeros_like(column)
    for right, down in ((0, 0), (1, 0), (0, 1), (1, 1)):
        across, below = np.floor(column - 0.5) + right, np.floor(row - 0.5) + down
        value, weight = at(across, below), (1 - abs(across + 0.5 - column)) * (1 - abs(below + 0.5 - row))
        total, weights = total + np.nan_to_num(value) * weight, weights + ~np.isnan(value) * weight
    return np.where(np.isnan(at(np.floor(column), np.floor(row))), np.nan, total / weights)


def case(reading: Reading, lon: float, lat: float) -> dict[str, Any]:
    """A domain whose cells are smaller than the pixels in one direction at least, so that they are interpolated."""
    half = [0.08 / math.cos(math.radians(lat)), 0.02]
    centres = [(2 * np.arange(CELLS) + 1 - CELLS) / CELLS * reach for reach in half]
    x, y = from_degrees(reading.crs).transform(*np.meshgrid(lon + centres[0], lat + centres[1]))
    if pyproj.CRS(reading.crs).is_geographic:
        x = (x - reading.transform.c + 180) % 360 - 180 + reading.transform.c
    column, row = ~reading.transform * (x.ravel(), y.ravel())
    shifts = (-SLACK, 0, SLACK)
    nearby = np.array([interpolated(reading.values, column + right, row + down) for right in shifts for down in shifts])
    # A cell on the edge of a missing pixel may go either way.
    is_clear = np.isnan(nearby).all(0) | ~np.isnan(nearby).any(0)
    cells = zip(nearby.min(0), nearby.max(0), is_clear, strict=True)
    ranges = f"lon = {lon - half[0]} .. {lon + half[0]}, lat = {lat - half[1]} .. {lat + half[1]}"
    return {
        "model": f"domain grid({ranges}, nx = {CELLS}, ny = {CELLS})\ndata it = {reading.declaration}",
        "cells": [([] if np.isnan(low) else [low, high]) if clear else None for low, high, clear in cells],
        "refusals": reading.refusals,
    }


def can_state(write: Any, system: str) -> bool:
    """ESRI's text and GDAL's NetCDF have no words for some projections."""
    name = pyproj.CRS(system).to_cf().get("grid_mapping_name")
    if write is write_ascii:
        return name not in ("geostationary", "rotated_latitude_longitude")
    return write is not write_netcdf_with_gdal or name not in (None, "oblique_mercator")


def main(seed: int, count: int) -> None:
    warnings.simplefilter("ignore")
    # Parts of GDAL look for PROJ's database by themselves.
    os.environ.setdefault("PROJ_DATA", rasterio.env.PROJDataFinder().search())
    writers = [
        (write_tiff, "tif"),
        (write_netcdf, "nc"),
        (write_tiff, "tif"),
        (write_netcdf, "nc"),
        (write_ascii, "asc"),
        (write_netcdf_with_gdal, "nc"),
        (write_hdf5, "h5"),
    ]
    for number in range(count):
        draw = random.Random(f"{seed} {number}")
        system, lon, lat = SYSTEMS[number % len(SYSTEMS)]
        write, ending = writers[number // len(SYSTEMS) % len(writers)]
        if not can_state(write, system):
            write, ending = write_tiff, "tif"
        reading = write(f"{number}.{ending}", system, north_up(system, lon, lat), draw)
        reading.refusals += UNREAD.get(system, [])
        print(json.dumps({"name": f"{number}.{ending} in {system}"} | case(reading, lon, lat)))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
