use super::*;

const ROTATED: &str = "+proj=ob_tran +o_proj=longlat +o_lat_p=39.25 +lon_0=18 +ellps=WGS84";

#[test]
fn every_format_reads_back_exactly_in_every_kind_of_coordinates() {
    let folder = Folder::new();
    let projected =
        ["none", "EPSG:5070", "EPSG:2263", "EPSG:9473", "EPSG:5513", "+proj=laea +lat_0=52 +lon_0=10 +ellps=GRS80"];
    let domains = projected.map(|crs| grid(Crs::parse(crs).unwrap(), [1e5, 2e5], [3e5, 3.5e5], [3, 2]));
    let in_degrees =
        ["EPSG:4326", ROTATED].map(|crs| grid(Crs::parse(crs).unwrap(), [175.0, 185.0], [-41.0, -40.0], [3, 2]));
    for domain in domains.into_iter().chain(in_degrees) {
        let masked = domain.masked(&[true, false, true, true, true, true]).unwrap();
        let values = [0.1 + 0.2, -1e-310, NA, 3e17, 5.0];
        let layers = [
            Layer { name: "sd", units: None, values: &[1.0; 5] },
            Layer { name: "value", units: Some("µg/m³"), values: &values },
        ];
        for bytes in [
            netcdf_bytes(&masked, &layers).unwrap(),
            geotiff_bytes(&masked, &layers).unwrap(),
            cells_csv(&masked, &values),
        ] {
            let field = read_field(&folder.save("layers", &bytes).of("value"), &domain).unwrap();
            assert_close(&field.values, &[values[0], NA, values[1], NA, 3e17, 5.0], 0.0);
            assert_eq!(field.summary.units.as_deref(), (!bytes.is_ascii()).then_some("µg/m³"));
        }
    }
}

#[test]
fn labels_are_harmless_in_a_spreadsheet_and_read_back_as_they_were() {
    let (folder, domain) = (Folder::new(), plane(2, 2));
    let read = |bytes: &[u8]| {
        read_points(&Request { label: Some("site".into()), ..folder.save("p.csv", bytes) }, &domain).unwrap()
    };
    let points = read(b"site;x;y;v\n=SUM(A1,A2);0,5;1,25;-3\n007;1;1;4\n");
    let mut bytes = Vec::new();
    points.write_with(&mut bytes, "v", &[(0, -0.5), (1, NA)]).unwrap();
    assert_eq!(str::from_utf8(&bytes).unwrap(), "site,x,y,v\n\"'=SUM(A1,A2)\",0.5,1.25,-0.5\n007,1,1,NA\n");
    assert_eq!(read(&bytes).label(0), "=SUM(A1,A2)");
}

#[test]
#[ignore = "needs Python with xarray, netCDF4, rasterio and pyproj"]
fn xarray_and_gdal_put_the_written_values_in_their_places() {
    let folder = Folder::new();
    let projected = [
        "none",
        "EPSG:5070",
        "EPSG:32615",
        "EPSG:28992",
        "EPSG:3857",
        "EPSG:9473",
        "+proj=sinu +R=6371007.181",
        "+proj=laea +lat_0=52 +lon_0=10 +ellps=GRS80 +units=ft",
    ];
    let domains = projected.map(|crs| grid(Crs::parse(crs).unwrap(), [1e5, 2e5], [4e5, 4.5e5], [3, 2]));
    let in_degrees = ["EPSG:4326", "EPSG:4267", ROTATED]
        .map(|crs| grid(Crs::parse(crs).unwrap(), [-100.0, -91.0], [36.0, 38.0], [3, 2]));
    for domain in domains.into_iter().chain(in_degrees) {
        let domain = domain.masked(&[true, false, true, true, true, true]).unwrap();
        let values = [1.0, 2.0, 3.0, 4.0, 5.0];
        let layers = [
            Layer { name: "sd", units: None, values: &[0.0; 5] },
            Layer { name: "mean", units: Some("µg/m³"), values: &values },
        ];
        let files = [("f.nc", netcdf_bytes(&domain, &layers)), ("f.tif", geotiff_bytes(&domain, &layers))];
        let output = python("read_layers.py", files.map(|(name, bytes)| folder.save(name, bytes.unwrap()).path));
        let places = domain.centres.iter().map(|&centre| domain.crs.convert(centre, &Crs::LonLat).unwrap());
        let expected: Vec<_> = places.zip(values).flat_map(|([lon, lat], value)| [lon, lat, value]).collect();
        for found in serde_json::from_str::<Vec<Vec<[f64; 3]>>>(&output).unwrap() {
            assert_close(found.as_flattened(), &expected, 2e-5);
        }
    }
}
