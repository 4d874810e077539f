"""Print a line of JSON for every Nth projected EPSG code: its texts, and a point with the place that PROJ gives it."""

import json
import math
import re
import sys
import warnings
from typing import Any

import pyproj
from pyproj.database import query_crs_info

DIALECTS = {"gdal": "WKT1_GDAL", "esri": "WKT1_ESRI", "wkt2": "WKT2_2019"}


def describe(code: str) -> dict[str, Any]:
    crs = pyproj.CRS.from_epsg(code)
    west, south, east, north = crs.area_of_use.bounds
    lon, lat = (west + 0.4 * ((east - west) % 360 or 360) + 180) % 360 - 180, south + 0.6 * (north - south)
    globe = crs.geodetic_crs
    unit = math.degrees(globe.axis_info[0].unit_conversion_factor)
    meridian = math.degrees(globe.prime_meridian.longitude * globe.prime_meridian.unit_conversion_factor)
    to_map = pyproj.Transformer.from_crs(globe, crs, always_xy=True)
    point = to_map.transform((lon - meridian) / unit, lat / unit, errcheck=True)
    shifted = pyproj.Transformer.from_crs(crs, 4326, always_xy=True).transform(*point, errcheck=True)
    row = {"code": int(code), "xy": point, "own": (lon, lat), "wgs": shifted}
    for name, dialect in DIALECTS.items():
        try:
            # Without its code, so that the text itself has to be read.
            row[name] = re.sub(rf',(AUTHORITY|ID)\["EPSG","?{code}"?\]\]$', "]", crs.to_wkt(dialect))
        except pyproj.exceptions.CRSError:
            continue
    return row


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for system in query_crs_info("EPSG", ["PROJECTED_CRS"])[:: int(sys.argv[1])]:
        try:
            print(json.dumps(describe(system.code)))
        except pyproj.exceptions.ProjError:
            continue
