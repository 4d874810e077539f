//! Times such as "hours since 1800-1-1", in the calendars of the CF conventions.

/// Year, month, day, hour and minute.
pub(super) type CalendarDate = [i64; 5];

const DAY: f64 = 86_400.0;
const MONTH_STARTS: [i64; 12] = [0, 31, 59, 90, 120, 151, 181, 212, 243, 273, 304, 334];

#[derive(Clone, Copy, PartialEq)]
enum Calendar {
    /// Julian up to 4 October 1582, and Gregorian from the next day, 15 October.
    Standard,
    Gregorian,
    Julian,
    NoLeap,
    AllLeap,
    Days360,
}

impl Calendar {
    /// The days since a fixed one. It is the same day for the three real calendars.
    fn day_number(self, year: i64, month: i64, day: i64) -> i64 {
        // The last year whose February has passed.
        let passed = if month > 2 { year } else { year - 1 };
        let leap_days = match self {
            Self::Standard if (year, month, day) < (1582, 10, 15) => return Self::Julian.day_number(year, month, day),
            Self::Standard | Self::Gregorian => passed.div_euclid(4) - passed.div_euclid(100) + passed.div_euclid(400),
            Self::Julian => passed.div_euclid(4) - 2,
            Self::NoLeap => 0,
            Self::AllLeap => passed,
            Self::Days360 => return 360 * year + 30 * (month - 1) + day,
        };
        365 * year + leap_days + MONTH_STARTS[month as usize - 1] + day
    }

    fn date(self, number: i64) -> [i64; 3] {
        if self == Self::Standard {
            let is_late = number >= self.day_number(1582, 10, 15);
            return if is_late { Self::Gregorian } else { Self::Julian }.date(number);
        }
        let mean_year = (self.day_number(400, 1, 1) - self.day_number(0, 1, 1)) as f64 / 400.0;
        let guess = (number as f64 / mean_year).floor() as i64;
        let year = (guess - 1..=guess + 1).rfind(|&year| self.day_number(year, 1, 1) <= number).unwrap_or(guess);
        let month = (1..=12).rfind(|&month| self.day_number(year, month, 1) <= number).unwrap_or(1);
        [year, month, number - self.day_number(year, month, 0)]
    }
}

enum Unit {
    Seconds(f64),
    /// Whole calendar months, which is what producers mean by them.
    Months(f64),
}

pub(super) struct Clock {
    calendar: Calendar,
    unit: Unit,
    origin: [i64; 3],
    /// From the start of the origin's day in universal time.
    seconds: f64,
}

impl Clock {
    /// `None` if the units are not those of a time, or the calendar is unknown.
    pub fn new(units: &str, calendar: Option<&str>) -> Option<Self> {
        let calendar = match calendar.unwrap_or("standard").to_lowercase().as_str() {
            "standard" | "gregorian" | "utc" | "tai" => Calendar::Standard,
            "proleptic_gregorian" => Calendar::Gregorian,
            "julian" => Calendar::Julian,
            "noleap" | "no_leap" | "365_day" | "365_days" => Calendar::NoLeap,
            "all_leap" | "366_day" | "366_days" => Calendar::AllLeap,
            "360_day" | "360" | "360_days" | "thirty_day_months" | "uniform30day" => Calendar::Days360,
            _ => return None,
        };
        let units = units.to_lowercase();
        let (unit, origin) = units.split_once(" since ")?;
        let unit = match unit.trim().trim_end_matches('s') {
            "nanosecond" => Unit::Seconds(1e-9),
            "microsecond" => Unit::Seconds(1e-6),
            "millisecond" => Unit::Seconds(1e-3),
            "second" | "sec" | "" => Unit::Seconds(1.0),
            "minute" | "min" => Unit::Seconds(60.0),
            "hour" | "hr" | "h" => Unit::Seconds(3600.0),
            "day" | "d" => Unit::Seconds(DAY),
            "week" => Unit::Seconds(7.0 * DAY),
            "month" => Unit::Months(1.0),
            "year" | "yr" | "common_year" => Unit::Months(12.0),
            _ => return None,
        };
        let (date, time) = origin.trim().split_once([' ', 't']).unwrap_or((origin.trim(), ""));
        let (sign, date) = date.strip_prefix('-').map_or((1, date), |date| (-1, date));
        let compact = (date.len() == 8 && date.bytes().all(|digit| digit.is_ascii_digit()))
            .then(|| format!("{}-{}-{}", &date[..4], &date[4..6], &date[6..]));
        let date = compact.as_deref().unwrap_or(date);
        let mut parts =
            date.trim_end_matches('z').split(['-', '/']).map(|part| part.parse::<i32>().ok().map(i64::from));
        let origin = [sign * parts.next()??, parts.next().unwrap_or(Some(1))?, parts.next().unwrap_or(Some(1))?];
        // Any other name of a zone is no number, and so refuses the whole.
        let time = ["utc", "gmt", "ut", "z"].iter().fold(time.to_owned(), |time, name| time.replace(name, ""));
        let time = time.trim();
        let (time, zone) = time.split_at(time.find(['+', '-']).or_else(|| time.find(' ')).unwrap_or(time.len()));
        let ahead = seconds_of(zone.trim_start_matches(['+', '-']))? * if zone.starts_with('-') { -1.0 } else { 1.0 };
        let seconds = seconds_of(time)? - ahead;
        ((1..=12).contains(&origin[1]) && (0..=31).contains(&origin[2]) && seconds.abs() < 3.0 * DAY).then_some(Self {
            calendar,
            unit,
            origin,
            seconds,
        })
    }

    pub fn date(&self, value: f64) -> Option<CalendarDate> {
        let [mut year, mut month, day] = self.origin;
        let seconds = match self.unit {
            Unit::Seconds(length) => value * length,
            Unit::Months(length) => {
                let months = Some(value * length + 1e-6).filter(|months| months.abs() < 1e9)?;
                let count = month - 1 + months.floor() as i64;
                (year, month) = (year + count.div_euclid(12), count.rem_euclid(12) + 1);
                ((months - months.floor()) * 28.0).floor() * DAY
            }
        };
        // To the nearest second first, so that rounding does not put midnight in the day before.
        let minutes =
            (Some(self.seconds + seconds).filter(|seconds| seconds.abs() < 1e15)?.round() as i64).div_euclid(60);
        let [year, month, day] =
            self.calendar.date(self.calendar.day_number(year, month, day) + minutes.div_euclid(1440));
        Some([year, month, day, minutes.rem_euclid(1440) / 60, minutes.rem_euclid(60)])
    }
}

/// Reads `6`, `06:30`, `0630` or `06:30:15.5`.
fn seconds_of(time: &str) -> Option<f64> {
    let time = time.trim();
    let parts: Vec<_> = match time.split_at_checked(2) {
        Some((hours, minutes)) if time.len() == 4 && !time.contains([':', '.']) => vec![hours, minutes],
        _ => time.split(':').filter(|part| !part.is_empty()).collect(),
    };
    parts.iter().zip([3600.0, 60.0, 1.0]).map(|(part, length)| Some(part.parse::<f64>().ok()? * length)).sum()
}

pub(super) fn show([year, month, day, hour, minute]: CalendarDate) -> String {
    let time = if (hour, minute) == (0, 0) { String::new() } else { format!(" {hour:02}:{minute:02}") };
    format!("{year:04}-{month:02}-{day:02}{time}")
}

#[cfg(test)]
mod tests {
    use super::*;

    fn date(units: &str, calendar: &str, value: f64) -> String {
        show(Clock::new(units, Some(calendar)).unwrap().date(value).unwrap())
    }

    #[test]
    fn each_calendar_counts_its_own_days() {
        let expected = [
            ("standard", "2001-02-28"),
            ("julian", "2001-02-28"),
            ("noleap", "2001-03-01"),
            ("all_leap", "2001-02-28"),
            ("360_day", "2001-03-05"),
        ];
        for (calendar, day) in expected {
            assert_eq!(date("days since 2000-01-01", calendar, 424.0), day, "{calendar}");
        }
    }

    #[test]
    fn the_standard_calendar_skips_ten_days() {
        assert_eq!(date("days since 1582-10-04", "standard", 1.0), "1582-10-15");
        assert_eq!(date("days since 1582-10-04", "proleptic_gregorian", 1.0), "1582-10-05");
        assert_eq!(date("hours since 1-1-1 00:00:0.0", "standard", 17_067_072.0), "1948-01-01");
    }

    #[test]
    fn origins_may_have_a_time_and_a_zone() {
        assert_eq!(date("seconds since 1970-01-01T06:30:00Z", "gregorian", 60.0), "1970-01-01 06:31");
        assert_eq!(date("hours since 2011-12-31 20:00:00 -6:00", "gregorian", 0.0), "2012-01-01 02:00");
        assert_eq!(date("months since 2010-11-01 00:00 UTC", "standard", 2.5), "2011-01-15");
        assert_eq!(date("days since 19700101 00:00:00 0:00", "THIRTY_DAY_MONTHS", 59.0), "1970-02-30");
        for units in ["millibars", "hours since 2011-01-01 00:00 EST", "days since 01-01-2011"] {
            assert!(Clock::new(units, None).is_none(), "{units}");
        }
    }
}
