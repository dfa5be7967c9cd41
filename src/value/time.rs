//! `Scalar` for the dates and times of the `time` crate.

use time::{Date, Duration, OffsetDateTime, PrimitiveDateTime, Time};

use super::Kind;
use super::calendar::DAY;
use super::scalar::scalar;

/// The Julian day of 1970-01-01.
const EPOCH: i64 = 2_440_588;

fn micros(time: OffsetDateTime) -> Option<i64> {
    time.unix_timestamp_nanos().div_euclid(1000).try_into().ok()
}

fn instant(micros: i64) -> Option<OffsetDateTime> {
    OffsetDateTime::from_unix_timestamp_nanos(i128::from(micros) * 1000).ok()
}

scalar!(
    Date as Date: Kind::Date,
    |date| Some(i64::from(date.to_julian_day()) - EPOCH),
    |days| i32::try_from(days.saturating_add(EPOCH)).ok().and_then(|day| Date::from_julian_day(day).ok())
);
scalar!(
    Time as Time: Kind::Time,
    |time| (*time - Time::MIDNIGHT).whole_microseconds().try_into().ok(),
    |micros| (0..DAY).contains(&micros).then(|| Time::MIDNIGHT + Duration::microseconds(micros))
);
scalar!(
    PrimitiveDateTime as Timestamp: Kind::Timestamp { zoned: false },
    |time| micros(time.assume_utc()),
    |micros| instant(micros).map(|time| PrimitiveDateTime::new(time.date(), time.time()))
);
scalar!(
    OffsetDateTime as Timestamp: Kind::Timestamp { zoned: true },
    |time| micros(*time),
    |micros| instant(micros)
);
