//! The time stamps at the start of a line.

use std::time::{SystemTime, UNIX_EPOCH};

use super::message::Time;

const MONTHS: [&str; 12] =
    ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"];
const DAY: Time = 86_400;
const YEAR: Time = 31_556_952;

#[derive(Default)]
pub struct Clock {
    /// Of the last line that had one.
    pub last: Option<Time>,
}

fn number(text: &str) -> Option<i64> {
    text.parse::<u16>().ok().map(i64::from)
}

fn midnight(year: i64, month: i64, day: i64) -> Option<Time> {
    // Counted from March, so that a leap day is the last of its year.
    let (years, months) = if month > 2 { (year, month - 3) } else { (year - 1, month + 9) };
    let days = 365 * years + years / 4 - years / 100 + years / 400 + (153 * months + 2) / 5 + day - 719_469;
    ((1..=12).contains(&month) && (1..=31).contains(&day)).then_some(days * DAY)
}

/// `06:50:09`, and what follows any fraction.
fn time_of_day(text: &str) -> Option<(Time, &str)> {
    let [hour, minute, second] = [0, 3, 6].map(|at| text.get(at..at + 2).and_then(number));
    let rest = text.get(8..)?;
    let rest = rest
        .strip_prefix(['.', ','])
        .map_or(rest, |rest| rest.trim_start_matches(|c: char| c.is_ascii_digit()));
    Some((hour? * 3600 + minute? * 60 + second?, rest))
}

/// RFC 3339, or nearly.
pub fn full(text: &str) -> Option<(Time, &str)> {
    let date = text.get(..10).filter(|date| date.is_ascii() && date.as_bytes()[4] == b'-')?;
    let day = midnight(number(&date[..4])?, number(&date[5..7])?, number(&date[8..])?)?;
    let (time, rest) = time_of_day(text.get(11..)?)?;
    let (zone, rest) = rest.split_once(' ').unwrap_or((rest, ""));
    Some((day + time - zone_offset(zone).unwrap_or(0), rest))
}

/// The seconds in `+01:00`, `-0130` or `+01`. `None` for `Z`, or for no zone.
fn zone_offset(zone: &str) -> Option<Time> {
    let hours = number(zone.get(1..3)?)?;
    let minutes = number(zone.get(3..)?.trim_start_matches(':')).unwrap_or(0);
    let seconds = hours * 3600 + minutes * 60;
    Some(if zone.starts_with('-') { -seconds } else { seconds })
}

impl Clock {
    /// Takes the time from the start of `text`, and returns the rest.
    pub fn read<'a>(&mut self, text: &'a str) -> Option<&'a str> {
        let (time, rest) = full(text).or_else(|| self.traditional(text))?;
        self.last = Some(time);
        Some(rest.trim_ascii_start())
    }

    /// `Jan  3 06:50:09`, in the year that is nearest to the line before. The first line is not in the future.
    fn traditional<'a>(&self, text: &'a str) -> Option<(Time, &'a str)> {
        let month = MONTHS.iter().position(|month| text.starts_with(month))? as i64 + 1;
        let (day, rest) = text[3..].trim_ascii_start().split_once(' ')?;
        let (time, rest) = time_of_day(rest)?;
        let now = || SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default().as_secs().cast_signed();
        let near = self.last.unwrap_or_else(|| now() + DAY - YEAR / 2);
        let year = 1970 + near / YEAR;
        let day = number(day)?;
        let candidates = [year - 1, year, year + 1].into_iter().filter_map(|year| midnight(year, month, day));
        Some((candidates.min_by_key(|midnight| (midnight + time - near).abs())? + time, rest))
    }
}
