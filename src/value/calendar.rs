//! Dates and times as numbers and as ISO 8601 text, so that the core needs no calendar crate.

use std::ops::RangeInclusive;

pub(crate) const SECOND: i64 = 1_000_000;
pub(crate) const DAY: i64 = 86_400 * SECOND;

/// The years 1 to 9999, which every database can hold and every tool can read.
pub(crate) const DAYS: RangeInclusive<i64> = -719_162..=2_932_896;

const BEFORE_MONTH: [i64; 13] = [0, 31, 59, 90, 120, 151, 181, 212, 243, 273, 304, 334, 365];

pub(crate) fn now() -> i64 {
    std::time::UNIX_EPOCH.elapsed().map_or(0, micros_in)
}

/// No more than a thousand years, so that it can be added to the present.
pub(crate) fn micros_in(duration: std::time::Duration) -> i64 {
    duration.as_micros().min(365_000 * DAY as u128) as i64
}

/// Days from 1970-01-01 to the first of a month. Month 13 is the next January.
fn month_start(year: i64, month: usize) -> i64 {
    let last_february = if month > 2 { year } else { year - 1 };
    let leap_days = last_february.div_euclid(4) - last_february.div_euclid(100) + last_february.div_euclid(400);
    (year - 1) * 365 + leap_days + BEFORE_MONTH[month - 1] + DAYS.start()
}

/// Days since 1970-01-01, if there is such a date.
pub(crate) fn days(year: i64, month: i64, day: i64) -> Option<i64> {
    let month = usize::try_from(month).ok().filter(|month| (1..=12).contains(month))?;
    let days = month_start(year, month) + day - 1;
    (day >= 1 && days < month_start(year, month + 1)).then_some(days)
}

/// Year, month and day.
pub(crate) fn date(days: i64) -> (i64, i64, i64) {
    // 400 years have 146,097 days, so the guess is at most one year late.
    let mut year = 1971 + (days * 400).div_euclid(146_097);
    while month_start(year, 1) > days {
        year -= 1;
    }
    let month = (1..=12).rfind(|&month| month_start(year, month) <= days).unwrap_or(1);
    (year, month as i64, days - month_start(year, month) + 1)
}

/// Microseconds since midnight, if there is such a time.
pub(crate) fn micros(hour: i64, minute: i64, second: i64, micro: i64) -> Option<i64> {
    (hour < 24 && minute < 60 && second < 60 && micro < SECOND)
        .then_some(((hour * 60 + minute) * 60 + second) * SECOND + micro)
}

/// Hour, minute, second and microsecond.
pub(crate) fn clock(micros: i64) -> (i64, i64, i64, i64) {
    let seconds = micros / SECOND;
    (seconds / 3600, seconds / 60 % 60, seconds % 60, micros % SECOND)
}

pub(crate) fn format_date(days: i64) -> String {
    let (year, month, day) = date(days);
    format!("{year:04}-{month:02}-{day:02}")
}

pub(crate) fn format_time(micros: i64) -> String {
    match clock(micros) {
        (hour, minute, second, 0) => format!("{hour:02}:{minute:02}:{second:02}"),
        (hour, minute, second, micro) => format!("{hour:02}:{minute:02}:{second:02}.{micro:06}"),
    }
}

pub(crate) fn format_timestamp(micros: i64) -> String {
    format!("{} {}", format_date(micros.div_euclid(DAY)), format_time(micros.rem_euclid(DAY)))
}

/// Reads `HH:MM`, with optional seconds and fraction.
pub(crate) fn parse_time(text: &str) -> Option<i64> {
    let mut rest = text.trim();
    take_time(&mut rest).filter(|_| rest.is_empty())
}

/// Reads a date, then optionally a time after `T` or a space, then optionally a zone.
pub(crate) fn parse_timestamp(text: &str) -> Option<i64> {
    let mut rest = text.trim();
    let year = take_digits(&mut rest, "", 4)?;
    let midnight = days(year, take_digits(&mut rest, "-", 2)?, take_digits(&mut rest, "-", 2)?)? * DAY;
    if rest.is_empty() {
        return Some(midnight);
    }
    rest = rest.strip_prefix(['T', 't', ' '])?;
    let time = take_time(&mut rest)?;
    Some(midnight + time - parse_offset(rest.trim_start())?)
}

fn take_time(rest: &mut &str) -> Option<i64> {
    let (hour, minute) = (take_digits(rest, "", 2)?, take_digits(rest, ":", 2)?);
    let Some(second) = take_digits(rest, ":", 2) else {
        return micros(hour, minute, 0, 0);
    };
    let mut micro = 0;
    if let Some(fraction) = rest.strip_prefix(['.', ',']) {
        let length = fraction.bytes().take_while(u8::is_ascii_digit).count();
        let kept = length.min(6);
        micro = fraction[..kept].parse::<i64>().ok()? * 10_i64.pow(6 - kept as u32);
        *rest = &fraction[length..];
    }
    micros(hour, minute, second, micro)
}

fn parse_offset(text: &str) -> Option<i64> {
    if matches!(text, "" | "Z" | "z" | "UTC") {
        return Some(0);
    }
    let mut rest = text.strip_prefix(['+', '-'])?;
    let hours = take_digits(&mut rest, "", 2)?;
    let minutes = take_digits(&mut rest, ":", 2).or_else(|| take_digits(&mut rest, "", 2)).unwrap_or(0);
    let offset = micros(hours, minutes, 0, 0).filter(|_| rest.is_empty())?;
    Some(if text.starts_with('-') { -offset } else { offset })
}

fn take_digits(rest: &mut &str, prefix: &str, count: usize) -> Option<i64> {
    let (digits, tail) = rest.strip_prefix(prefix)?.split_at_checked(count)?;
    let number = digits.bytes().all(|b| b.is_ascii_digit()).then(|| digits.parse().ok())??;
    *rest = tail;
    Some(number)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_day_survives_the_round_trip() {
        assert_eq!((date(*DAYS.start()), date(*DAYS.end())), ((1, 1, 1), (9999, 12, 31)));
        assert_eq!(days(2000, 2, 29), Some(11_016));
        for number in (-800_000..3_000_000).step_by(7) {
            let (year, month, day) = date(number);
            assert_eq!(days(year, month, day), Some(number));
        }
    }

    #[test]
    fn spellings_of_one_instant_agree() {
        for text in [
            "2024-03-01 10:30:00",
            "2024-03-01T10:30",
            "2024-03-01T10:30:00.000000999Z",
            "2024-03-01 12:30:00+02:00",
            "2024-03-01 05:00:00.0 -0530",
            "2024-02-29T23:30:00-11",
            "2024-03-01 10:30:00 UTC",
        ] {
            assert_eq!(parse_timestamp(text), Some(1_709_289_000 * SECOND), "{text}");
        }
    }

    #[test]
    fn what_is_not_an_instant_is_refused() {
        for text in
            ["", "0000-00-00", "2023-02-29", "01/02/2024", "2024-03-01 24:00", "2024-03-01 10:30 CET", "202é-01-01"]
        {
            assert_eq!(parse_timestamp(text), None, "{text}");
        }
    }
}
