//! `Scalar` for chrono's dates and times.

use chrono::{DateTime, Datelike, FixedOffset, NaiveDate, NaiveDateTime, NaiveTime, Timelike, Utc};

use super::Kind;
use super::calendar::{self, SECOND};
use super::scalar::scalar;

/// Chrono writes a leap second as a second with too many nanoseconds. No database keeps one.
fn micros(time: NaiveDateTime) -> Option<i64> {
    (time.nanosecond() < 1_000_000_000).then(|| time.and_utc().timestamp_micros())
}

scalar!(
    NaiveDate as Date: Kind::Date,
    |date| calendar::days(date.year().into(), date.month().into(), date.day().into()),
    |days| days.checked_mul(86_400).and_then(|at| DateTime::from_timestamp(at, 0)).map(|at| at.date_naive())
);
scalar!(
    NaiveTime as Time: Kind::Time,
    |time| micros(DateTime::UNIX_EPOCH.date_naive().and_time(*time)),
    |micros| u32::try_from(micros / SECOND).ok().and_then(|seconds| {
        NaiveTime::from_num_seconds_from_midnight_opt(seconds, u32::try_from(micros % SECOND * 1000).ok()?)
    })
);
scalar!(
    NaiveDateTime as Timestamp: Kind::Timestamp { zoned: false },
    |time| micros(*time),
    |micros| DateTime::from_timestamp_micros(micros).map(|time| time.naive_utc())
);
scalar!(
    DateTime<Utc> as Timestamp: Kind::Timestamp { zoned: true },
    |time| micros(time.naive_utc()),
    |micros| DateTime::from_timestamp_micros(micros)
);
scalar!(
    DateTime<FixedOffset> as Timestamp: Kind::Timestamp { zoned: true },
    |time| micros(time.naive_utc()),
    |micros| DateTime::from_timestamp_micros(micros).map(|time| time.fixed_offset())
);
