use super::*;

/// Three rows with the amounts 1, 2 and 4.
fn dated(folder: &Folder, days: [&str; 3]) -> Request {
    folder.save("t.csv", format!("x;y;day;t\n0;0;{};1\n1;0;{};2\n2;0;{};4\n", days[0], days[1], days[2])).of("t")
}

fn total(days: [&str; 3], period: &str, order: Option<&str>) -> Result<f64> {
    let folder = Folder::new();
    let request = Request { dates: order.map(String::from), ..dated(&folder, days) };
    amounts(&request.choosing("day", text(period))).map(|amounts| amounts.iter().sum())
}

#[test]
fn a_month_is_found_in_any_spelling() {
    for days in [
        ["2020-01-31T23:00:00-07:00", "2020-01-05T01:00+01:00", "2020-02-01T00:30:00.5Z"],
        ["01/04/2020", "01/16/2020", "02/01/2020"],
        ["4/1/2020 1:00 PM", "16/1/2020 12:00 AM", "1/2/2020 9:00 AM"],
        ["1/4/20", "1/16/20", "2/1/20"],
        ["04.01.2020", "05.01.2020", "01.02.2020"],
        ["04-Jan-20", "16-Jan-20", "01-Feb-20"],
        ["January 4, 2020", "Jan 2020", "unknown"],
        ["20200104", "20200116", "20200201"],
        ["2020-01-04", "01/16/2020", ""],
    ] {
        assert_eq!(total(days, "2020-01", None).unwrap(), 3.0, "{days:?}");
    }
}

#[test]
fn dates_in_doubt_are_refused_unless_the_doubt_makes_no_difference() {
    let days = ["01/02/2020", "02/01/2020", "01/03/2021"];
    assert_refused(total(days, "2020-01", None), "row 2, column `day`: `01/02/2020` can be read in two orders");
    assert_eq!(total(days, "2020", None).unwrap(), 3.0);
    assert_eq!(total(days, "2020-01", Some("mdy")).unwrap(), 1.0);
    assert_eq!(total(days, "2020-01", Some("dmy")).unwrap(), 2.0);
    assert_eq!(total(days, "01/03/2021", None).unwrap(), 4.0);
    assert_refused(total(days, "1/3/2021", None), "a date starts with its year");
    assert_refused(total(["2020-01-04", "2020-W02", "2020-01-05"], "2020-01", None), "`2020-W02` is not a date");
    assert_refused(total(["13/01/2020", "01/13/2020", "14/01/2020"], "2020-01", None), "row 3");
    assert_refused(total(["43834", "43835", "43870"], "2020-01", None), "not taken for dates");
}

#[test]
fn times_count_to_the_second_and_by_the_zone_that_is_asked_for() {
    let days = ["2020-01-05", "2020-01-05 12:00:30", "2020-01-05 12:00"];
    assert_eq!(total(days, "2020-01-05 12:00", None).unwrap(), 6.0);
    assert_eq!(total(days, "2020-01-05 12:00:30", None).unwrap(), 2.0);
    let zoned = ["2020-01-05T12:00+01:00", "2020-01-05T12:00Z", "2020-01-04T23:00-12:00"];
    assert_eq!(total(zoned, "2020-01-05T11:00Z", None).unwrap(), 5.0);
}

#[test]
fn rows_of_several_times_are_noticed() {
    let folder = Folder::new();
    let read = |request: Request| read_points(&request, &plane(3, 1)).unwrap().dated;
    let found = read(dated(&folder, ["02/20/2019", "01/16/2020", "12/01/2018"])).unwrap();
    assert_eq!((found.column.as_str(), found.count, found.recurs), ("day", 3, false));
    assert_eq!((found.first.as_str(), found.last.as_str()), ("12/01/2018", "01/16/2020"));
    let plants = "x,y,opened,tons_per_year,Year,t\n0,0,1970-01-01,5,2010,1\n0,0,1981-01-01,6,2010,1\n0,0,,7,2011,1\n";
    let request = folder.save("t.csv", plants).of("t");
    assert_eq!(read(request.clone()).map(|found| (found.column, found.recurs)), Some(("Year".into(), true)));
    assert!(read(request.choosing("year", Choice::Number(2010.0))).is_none());
}
