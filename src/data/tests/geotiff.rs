use std::io::Write;

use super::*;

/// A TIFF of 2 x 2 pixels in one strip.
#[derive(Clone)]
struct Tiff {
    /// The number, the type, the count and the bytes of each.
    tags: Vec<(u16, u16, usize, Vec<u8>)>,
    strip: Vec<u8>,
}

impl Tiff {
    fn of_bytes(strip: &[u8]) -> Self {
        let bands = strip.len() / 4;
        let tiff = Self { tags: Vec::new(), strip: strip.into() };
        let tiff = [(256, 2), (257, 2), (259, 1), (262, 1), (277, bands as u16), (278, 2)]
            .into_iter()
            .fold(tiff, |tiff, (tag, number)| tiff.shorts(tag, &[number]));
        tiff.shorts(258, &vec![8; bands])
    }

    fn of_floats(values: [f32; 4]) -> Self {
        let strip = values.map(f32::to_le_bytes).concat();
        Self { strip, ..Self::of_bytes(&[0; 4]) }.shorts(258, &[32]).shorts(339, &[3])
    }

    fn with(mut self, tag: u16, kind: u16, count: usize, bytes: Vec<u8>) -> Self {
        self.tags.retain(|own| own.0 != tag);
        self.tags.push((tag, kind, count, bytes));
        self.tags.sort();
        self
    }

    fn shorts(self, tag: u16, numbers: &[u16]) -> Self {
        self.with(tag, 3, numbers.len(), numbers.iter().flat_map(|number| number.to_le_bytes()).collect())
    }

    fn doubles(self, tag: u16, numbers: &[f64]) -> Self {
        self.with(tag, 12, numbers.len(), numbers.iter().flat_map(|number| number.to_le_bytes()).collect())
    }

    fn text(self, tag: u16, text: &str) -> Self {
        self.with(tag, 2, text.len() + 1, format!("{text}\0").into())
    }

    /// On unit cells from the origin.
    fn placed(self) -> Self {
        self.doubles(33550, &[1.0, 1.0, 0.0]).doubles(33922, &[0.0, 0.0, 0.0, 0.0, 2.0, 0.0])
    }

    fn bytes(&self) -> Vec<u8> {
        let Self { tags, strip: mut body } = self.clone().shorts(273, &[8]).shorts(279, &[self.strip.len() as u16]);
        let mut directory = (tags.len() as u16).to_le_bytes().to_vec();
        for (tag, kind, count, mut bytes) in tags {
            if bytes.len() > 4 {
                let offset = (8 + body.len() as u32).to_le_bytes().to_vec();
                body.extend(std::mem::replace(&mut bytes, offset));
            }
            bytes.resize(4, 0);
            directory
                .extend([&tag.to_le_bytes()[..], &kind.to_le_bytes(), &(count as u32).to_le_bytes(), &bytes].concat());
        }
        [b"II*\0", &(8 + body.len() as u32).to_le_bytes()[..], &body, &directory, &[0; 4]].concat()
    }

    fn read(&self, folder: &Folder) -> Result<FieldData> {
        read_field(&folder.save("g.tif", self.bytes()), &plane(2, 2))
    }
}

pub(super) const AUXILIARY: &str = r#"<PAMDataset><GeoTransform>0, 1, 0, 0, 0, 1</GeoTransform>
    <PAMRasterBand band="1"><NoDataValue>2</NoDataValue><Scale>0.5</Scale></PAMRasterBand></PAMDataset>"#;

#[test]
fn a_transparent_pixel_is_missing() {
    let tiff = Tiff::of_bytes(&[1, 255, 0, 0, 3, 9, 0, 255]).shorts(338, &[2]).placed();
    assert_close(&tiff.read(&Folder::new()).unwrap().values, &[3.0, 0.0, 1.0, NA], 0.0);
}

#[test]
fn a_code_that_single_precision_cannot_hold_is_met_all_the_same() {
    let folder = Folder::new();
    for code in [-2_147_483_647.0, -99_999_999.0] {
        let tiff = Tiff::of_floats([1.0, 2.0, 3.0, code as f32]).placed();
        assert_close(
            &tiff.clone().text(42113, &code.to_string()).read(&folder).unwrap().values,
            &[3.0, NA, 1.0, 2.0],
            0.0,
        );
        let advised = f64::from(code as f32);
        assert_noted(&tiff.read(&folder).unwrap().summary, &format!("missing = {advised}"));
        for missing in [code, advised] {
            let request = Request { missing: Some(missing), ..folder.save("g.tif", tiff.bytes()) };
            assert!(read_field(&request, &plane(2, 2)).unwrap().values[1].is_nan());
        }
    }
}

#[test]
fn sidecars_override_the_raster_and_are_listed_if_they_bear_on_it() {
    let (folder, tiff) = (Folder::new(), Tiff::of_bytes(&[1, 2, 3, 4]).placed());
    let endings = || folder.save("g.tif", tiff.bytes()).sidecars().into_iter().map(|it| it.0).collect::<Vec<_>>();
    folder.save("g.tif.aux.xml", r#"<PAMDataset><PAMRasterBand band="1"><Histograms/></PAMRasterBand></PAMDataset>"#);
    assert!(endings().is_empty());
    folder.save("g.tif.aux.xml", AUXILIARY);
    folder.save("g.tif.msk", Tiff::of_bytes(&[255, 255, 255, 0]).bytes());
    assert_close(&tiff.read(&folder).unwrap().values, &[0.5, NA, 1.5, NA], 0.0);
    assert_eq!(endings(), ["aux.xml", "msk"]);
    folder.save("g.tif.aux.xml", AUXILIARY.replace("0.5", "half"));
    assert_refused(tiff.read(&folder), "g.tif.aux.xml");

    folder.save("lake.DBF", "");
    assert_eq!(folder.save("lake.shp", "").sidecars().len(), 1);
}

#[test]
fn a_world_file_and_a_prj_place_a_plain_tiff() {
    let (folder, tiff) = (Folder::new(), Tiff::of_bytes(&[1, 2, 3, 4]));
    assert_refused(tiff.read(&folder), "world file");
    folder.save("g.tfw", "0\n1\n1\n0\n0.5\n0.5\n");
    assert_close(&tiff.read(&folder).unwrap().values, &[1.0, 3.0, 2.0, 4.0], 0.0);
    assert_noted(&tiff.clone().placed().read(&folder).unwrap().summary, "g.tfw");
    folder.save("g.prj", r#"GEOGCS["a",DATUM["b",SPHEROID["c",6378137,298.257223563]],PRIMEM["d",10]]"#);
    let domain = grid(Crs::LonLat, [10.0, 12.0], [0.0, 2.0], [2, 2]);
    assert_close(&read_field(&folder.save("g.tif", tiff.bytes()), &domain).unwrap().values, &[1.0, 3.0, 2.0, 4.0], 0.0);
}

#[test]
fn lzma_is_read_and_what_is_not_is_named() {
    let (folder, tiff) = (Folder::new(), Tiff::of_bytes(&[0; 4]).placed());
    let mut packer = lzma_rust2::XzWriter::new(Vec::new(), lzma_rust2::XzOptions::with_preset(0)).unwrap();
    packer.write_all(&[1, 1, 3, 1]).unwrap();
    let packed = Tiff { strip: packer.finish().unwrap(), ..tiff.clone() }.shorts(259, &[34925]).shorts(317, &[2]);
    assert_close(&packed.read(&folder).unwrap().values, &[3.0, 4.0, 1.0, 2.0], 0.0);
    assert_refused(tiff.shorts(259, &[50002]).read(&folder), "JPEG XL");
    assert_refused(Tiff::of_bytes(&[0; 4]).doubles(33922, &[1.0; 18]).read(&folder), "ground control points");
}
