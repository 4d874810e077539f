//! Hands a file to the reader of its format.

use super::{Table, dbase, delimited, workbook};
use crate::data::Request;
use crate::data::text::Text;
use crate::diagnostic::Result;

impl Table {
    /// A whole table, for a reader that will hold `row_bytes` more for each row.
    pub fn read(request: &Request, row_bytes: usize) -> Result<Self> {
        Self::from_bytes(request.bytes()?, request, None, row_bytes)
    }

    /// `sheet` chooses among those of a workbook.
    pub(super) fn from_bytes(bytes: Vec<u8>, request: &Request, sheet: Option<&str>, row_bytes: usize) -> Result<Self> {
        let file = &request.file();
        Ok(if workbook::is_workbook(&bytes) {
            workbook::read(bytes, file, sheet)?
        } else if request.path.extension().is_some_and(|ending| ending.eq_ignore_ascii_case("dbf")) {
            dbase::read(&bytes, file, dbase::declared_encoding(request)?.as_deref())?.0
        } else {
            let Text { text, guess } = Text::decode(bytes, file, request.encoding.as_deref())?;
            let mut table = delimited::read(&text, file, row_bytes)?;
            table.notes.extend(guess);
            table
        })
    }
}
