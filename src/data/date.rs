//! Dates and times as people and programs spell them.

const MONTHS: [&str; 12] = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
];
const WEEKDAYS: [&str; 7] = ["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"];

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Date {
    /// The year, month, day, hour, minute and second, as far as they are given.
    pub parts: Vec<i64>,
    /// Minutes ahead of universal time, if that is stated.
    pub zone: Option<i64>,
}

/// How to read a date that does not start with a year of four digits.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Order {
    Dmy,
    Mdy,
    Ymd,
}

impl Order {
    pub const ALL: [Self; 3] = [Self::Dmy, Self::Mdy, Self::Ymd];

    /// As the option `dates` spells it.
    pub fn name(self) -> &'static str {
        match self {
            Self::Dmy => "dmy",
            Self::Mdy => "mdy",
            Self::Ymd => "ymd",
        }
    }
}

impl Date {
    pub fn parse(text: &str, order: Order) -> Option<Self> {
        let text = text.trim().to_lowercase();
        let clock = text.find(':').map(|colon| text[..colon].trim_end_matches(|c: char| c.is_ascii_digit()).len());
        let (day, clock) = text.split_at(clock.unwrap_or(text.len()));
        let mut date = Self { parts: calendar_parts(day, order)?, zone: day.ends_with('z').then_some(0) };
        if !clock.is_empty() {
            let (time, zone) = time_of_day(clock).filter(|_| date.parts.len() == 3)?;
            date = Self { parts: [date.parts, time].concat(), zone };
        }
        let ranges = [1..=12, 1..=31, 0..=24, 0..=59, 0..=60];
        let is_valid = date.parts.iter().skip(1).zip(ranges).all(|(part, range)| range.contains(part));
        (is_valid && date.parts.len() <= 6).then_some(date)
    }

    /// A year, or a date that starts with its year, as a `where` gives one.
    pub fn from_its_year(text: &str) -> Option<Self> {
        let digits = text.trim().bytes().take_while(u8::is_ascii_digit).count();
        match text.trim().parse() {
            Ok(year) if digits <= 4 => Some(Self { parts: vec![year], zone: None }),
            _ => Self::parse(text, Order::Ymd).filter(|_| digits >= 4),
        }
    }

    /// The parts on a clock `zone` minutes ahead of universal time, if the date has a time and a zone of its own.
    pub fn in_zone(&self, zone: i64) -> Vec<i64> {
        let mut parts = self.parts.clone();
        let shift = self.zone.map_or(0, |own| zone - own);
        if let ([year, month, day, hour, rest @ ..], true) = (&mut parts[..], shift != 0) {
            let minutes = 60 * *hour + rest.first().unwrap_or(&0) + shift;
            (*day, *hour) = (*day + minutes.div_euclid(1440), minutes.rem_euclid(1440) / 60);
            rest.iter_mut().take(1).for_each(|minute| *minute = minutes.rem_euclid(60));
            if *day > days_in(*year, *month) {
                (*year, *month, *day) = (*year + *month / 12, *month % 12 + 1, *day - days_in(*year, *month));
            } else if *day < 1 {
                (*year, *month) = if *month == 1 { (*year - 1, 12) } else { (*year, *month - 1) };
                *day += days_in(*year, *month);
            }
        }
        parts
    }
}

/// Every date from one to another, both included, in steps of the last part that they have.
/// `None` unless both are dates with the same parts.
pub(crate) fn dates_between(first: &str, last: &str) -> Option<impl Iterator<Item = String> + use<>> {
    let (first, last) = (Date::from_its_year(first)?, Date::from_its_year(last)?);
    let zone = first.zone.filter(|_| first.parts.len() > 3);
    let end = Some(last.in_zone(zone.unwrap_or(0))).filter(|end| end.len() == first.parts.len())?;
    let next = |parts: &Vec<i64>| {
        let mut parts = parts.clone();
        for index in (0..parts.len()).rev() {
            let most = if index == 2 { days_in(parts[0], parts[1]) } else { [i64::MAX, 12, 31, 23, 59, 59][index] };
            if parts[index] < most {
                parts[index] += 1;
                break;
            }
            parts[index] = i64::from(index < 3);
        }
        Some(parts)
    };
    let write = move |parts: Vec<i64>| {
        let marked = ["-", "-", "T", ":", ":"].iter().zip(&parts[1..]).map(|(mark, part)| format!("{mark}{part:02}"));
        let zone = zone
            .map(|zone| format!("{}{:02}:{:02}", if zone < 0 { '-' } else { '+' }, zone.abs() / 60, zone.abs() % 60));
        format!("{:04}{}", parts[0], String::from_iter(marked.chain(zone)))
    };
    Some(std::iter::successors(Some(first.parts), next).take_while(move |parts| *parts <= end).map(write))
}

fn days_in(year: i64, month: i64) -> i64 {
    match month {
        2 => 28 + i64::from(year % 4 == 0 && (year % 100 != 0 || year % 400 == 0)),
        4 | 6 | 9 | 11 => 30,
        _ => 31,
    }
}

fn position_among(names: &[&str], word: &str) -> Option<usize> {
    names.iter().position(|name| word.len() >= 3 && name.starts_with(word))
}

/// The month, from 1, that an English name or its abbreviation stands for.
pub(super) fn month_named(word: &str) -> Option<i64> {
    position_among(&MONTHS, &word.to_lowercase()).map(|index| index as i64 + 1)
}

/// Two digits are a year from 1969 to 2068, as in POSIX.
fn year(digits: &str) -> Option<i64> {
    let year = digits.parse().ok()?;
    match digits.len() {
        4 => Some(year),
        2 => Some(year + if year < 69 { 2000 } else { 1900 }),
        _ => None,
    }
}

/// All that stands before a time with a colon.
fn calendar_parts(text: &str, order: Order) -> Option<Vec<i64>> {
    if !text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-/.,_ ".contains(&byte)) || text.starts_with('-') {
        return None;
    }
    let runs = |fits: fn(&char) -> bool| text.split(move |letter| !fits(&letter)).filter(|run| !run.is_empty());
    let is_filler =
        |word: &&str| ["t", "z", "st", "nd", "rd", "th"].contains(word) || position_among(&WEEKDAYS, word).is_some();
    let words: Vec<_> = runs(char::is_ascii_alphabetic).filter(|word| !is_filler(word)).collect();
    let numbers: Vec<_> = runs(char::is_ascii_digit).collect();
    let small = |digits: &str| digits.parse().ok().filter(|_| digits.len() <= 2);
    let date = |years: &str, rest: &[&str]| [year(years)].into_iter().chain(rest.iter().copied().map(small)).collect();
    match (&words[..], &numbers[..], order) {
        ([name], &[only], _) if only.len() == 4 => Some(vec![year(only)?, month_named(name)?]),
        ([name], &[first, second], _) => {
            let from_year = first.len() == 4 || (second.len() != 4 && order == Order::Ymd);
            let (years, day) = if from_year { (first, second) } else { (second, first) };
            Some(vec![year(years)?, month_named(name)?, small(day)?])
        }
        ([_, ..], ..) => None,
        // 2011.5 is a number, and not May.
        (_, [_, _], _) if text.contains(['.', ',']) => None,
        (_, &[first, ..], _) if first.len() >= 6 => compact(&numbers.concat(), order),
        (_, &[first, ref rest @ ..], _) if first.len() == 4 => date(first, rest),
        (_, &[month, years], _) if years.len() == 4 => date(years, &[month]),
        (_, &[day, month, years], Order::Dmy) | (_, &[month, day, years], Order::Mdy) => date(years, &[month, day]),
        (_, &[years, month, day], Order::Ymd) => date(years, &[month, day]),
        _ => None,
    }
}

/// Digits with nothing between them, such as 20110714.
fn compact(digits: &str, order: Order) -> Option<Vec<i64>> {
    let digits = match (order, digits.len()) {
        (Order::Ymd, 6 | 8 | 10 | 12 | 14) => digits.to_owned(),
        (Order::Dmy, 8) => [&digits[4..], &digits[2..4], &digits[..2]].concat(),
        (Order::Mdy, 8) => [&digits[4..], &digits[..4]].concat(),
        _ => return None,
    };
    let pairs = (4..digits.len()).step_by(2).map(|start| digits[start..start + 2].parse().ok());
    [year(&digits[..4]).filter(|year| (1500..2500).contains(year))].into_iter().chain(pairs).collect()
}

/// The hour, the minute and any second, and the zone. A zone that has only a name, such as `EST`, is not known.
fn time_of_day(text: &str) -> Option<(Vec<i64>, Option<i64>)> {
    let end = text.find(|letter: char| !letter.is_ascii_digit() && !":.,".contains(letter)).unwrap_or(text.len());
    let whole = text[..end].split(['.', ',']).next()?;
    let mut time: Vec<i64> = whole.split(':').map(|part| part.parse().ok()).collect::<Option<_>>()?;
    let rest = text[end..].replace([' ', '.', ':'], "");
    let half = ["am", "pm"].iter().position(|half| rest.starts_with(half));
    if let Some(half) = half {
        time[0] = Some(time[0]).filter(|&hour| hour <= 12)? % 12 + 12 * half as i64;
    }
    let rest = &rest[if half.is_some() { 2 } else { 0 }..];
    let offset = rest.trim_start_matches(|letter: char| letter.is_ascii_alphabetic());
    if offset.is_empty() {
        return Some((time, ["z", "utc", "gmt"].contains(&rest).then_some(0)));
    }
    let number = i64::from(offset.parse::<i16>().ok().filter(|_| offset.starts_with(['+', '-']))?);
    let minutes = if offset.len() > 3 { number / 100 * 60 + number % 100 } else { number * 60 };
    (minutes.abs() <= 1440).then_some((time, Some(minutes)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_moment_in_many_spellings() {
        for (text, length, zone) in [
            ("2020-01-05T13:00+01:00", 5, Some(60)),
            ("2020-01-05 13:00:00.250 -0330", 6, Some(-210)),
            ("2020/1/5 13:00 CET", 5, None),
            ("20200105T130000Z", 6, Some(0)),
            ("2020-01-05T13", 4, None),
            ("5.1.2020 1:00 p.m.", 5, None),
            ("Sun, 05 Jan 2020 13:00:00 GMT", 6, Some(0)),
            ("January 5th, 2020", 3, None),
            ("05JAN20", 3, None),
            ("Jan 2020", 2, None),
            ("01/2020", 2, None),
        ] {
            let order = if text.starts_with('2') { Order::Ymd } else { Order::Dmy };
            let parts = [2020, 1, 5, 13, 0, 0][..length].to_vec();
            assert_eq!(Date::parse(text, order), Some(Date { parts, zone }), "{text}");
        }
        for text in ["2011.5", "2020-13-01", "2020-Q1", "12:30", "Jan-20", "1.2.3", "2020-01-05 25:00", "é:", ""] {
            assert_eq!(Order::ALL.map(|order| Date::parse(text, order)), [None, None, None], "{text}");
        }
    }

    #[test]
    fn another_zone_may_have_another_year_or_a_leap_day() {
        let universal = |text| Date::from_its_year(text).unwrap().in_zone(0);
        assert_eq!(universal("2019-12-31T23:30-07:00"), [2020, 1, 1, 6, 30]);
        assert_eq!(universal("2020-03-01T01:00+05:30"), [2020, 2, 29, 19, 30]);
    }
}
