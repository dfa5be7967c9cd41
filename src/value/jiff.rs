//! `Scalar` for jiff's dates and times.

use jiff::Timestamp;
use jiff::civil::{Date, DateTime, Time};

use super::Kind;
use super::calendar::{self, DAY};
use super::scalar::scalar;

fn days(date: Date) -> Option<i64> {
    calendar::days(date.year().into(), date.month().into(), date.day().into())
}

fn date(days: i64) -> Option<Date> {
    let (year, month, day) = calendar::date(days);
    Date::new(year.try_into().ok()?, month as i8, day as i8).ok()
}

fn micros(time: Time) -> Option<i64> {
    let micro = i64::from(time.subsec_nanosecond()) / 1000;
    calendar::micros(time.hour().into(), time.minute().into(), time.second().into(), micro)
}

fn time(micros: i64) -> Option<Time> {
    let (hour, minute, second, micro) = calendar::clock(micros);
    Time::new(hour.try_into().ok()?, minute as i8, second as i8, micro as i32 * 1000).ok()
}

scalar!(Date as Date: Kind::Date, |date| days(*date), |days| date(days));
scalar!(Time as Time: Kind::Time, |time| micros(*time), |micros| time(micros));
scalar!(
    DateTime as Timestamp: Kind::Timestamp { zoned: false },
    |at| days(at.date()).zip(micros(at.time())).map(|(days, micros)| days * DAY + micros),
    |micros| date(micros.div_euclid(DAY)).zip(time(micros.rem_euclid(DAY))).map(|(date, time)| date.to_datetime(time))
);
scalar!(
    Timestamp as Timestamp: Kind::Timestamp { zoned: true },
    |at| at.as_nanosecond().div_euclid(1000).try_into().ok(),
    |micros| Timestamp::from_microsecond(micros).ok()
);
