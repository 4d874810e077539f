use super::*;

fn sheet(folder: &Folder, table: &str, merged: &str, of_book: &str) -> Request {
    let ranges: String = merged.split_whitespace().map(|range| format!(r#"<mergeCell ref="{range}"/>"#)).collect();
    let of_sheet = if merged.is_empty() { String::new() } else { format!("<mergeCells>{ranges}</mergeCells>") };
    folder.save("t.xlsx", workbook_with(&[("data", table)], &of_sheet, of_book)).of("t")
}

#[test]
fn a_typed_number_has_no_locale_and_lends_none() {
    let folder = Folder::new();
    let read = |table: &str| amounts(&sheet(&folder, table, "", ""));
    assert_eq!(read("x,y,t\n0;5,0;5,1.234\n1;5,0;5,2;5\n2;5,0;5,'1.234").unwrap(), [1.234, 2.5, 1234.0]);
    assert_refused(read("x,y,t\n0.5,0.5,1;234\n1.5,0.5,2.5"), "could be 1234 or 1.234");
}

#[test]
fn a_formula_without_its_result_is_refused_where_it_is_used() {
    let folder = Folder::new();
    let table = |result: &str| format!("x,y,t,u\n0,0,3,1\n1,0,<c><f>C2*2</f>{result}</c>,2");
    let stale = r#"<calcPr fullCalcOnLoad="1"/>"#;
    assert_eq!(amounts(&sheet(&folder, &table("<v>6</v>"), "", stale)).unwrap(), [3.0, 6.0, 0.0]);
    assert_eq!(amounts(&sheet(&folder, &table("<v>0</v>"), "", "")).unwrap(), [3.0, 0.0, 0.0]);
    for (result, of_book) in [("", ""), ("<v></v>", ""), ("<v>0</v>", stale)] {
        let request = sheet(&folder, &table(result), "", of_book);
        assert_refused(amounts(&request), "row 3, column `t`: the cell holds a formula");
        assert_eq!(amounts(&request.clone().of("u")).unwrap(), [1.0, 2.0, 0.0]);
        assert_refused(amounts(&request.of("u").choosing("t", Choice::Number(3.0))), "a formula");
    }
}

#[test]
fn a_merged_cell_labels_all_its_rows_but_is_no_value_of_each() {
    let folder = Folder::new();
    let table = "Plants\nyear,x,y,t,u\n2011,0,0,1,8\n,1,,2,\n2012,2,0,4,9";
    let request = sheet(&folder, table, "A1:E1 A3:A4 C3:C4 E3:E4", "");
    assert_eq!(amounts(&request.clone().choosing("year", Choice::Number(2011.0))).unwrap(), [1.0, 2.0, 0.0]);
    assert_refused(amounts(&request.of("u")), "row 3, column `u`: the value is merged");
    assert_refused(amounts(&sheet(&folder, "x,y,s,t\n0,0,1,2\n1,0,3,", "C3:D3", "")), "merged with one in another");
    assert_refused(amounts(&sheet(&folder, "x,y,t,\n0,0,1,2\n1,0,3,4", "C1:D1", "")), "could both be `t`");
}
