//! JSON as a `serde_json::Value` that loses no digit, for upgrade steps and change sets.
//!
//! serde_json's own way to that is a feature, which would change it for the whole application.

use std::collections::BTreeMap;

use serde_json::value::RawValue;
use serde_json::{Number, Value as Json};

use super::{MAX_DEPTH, too_deep, unreadable};
use crate::error::Source;
use crate::value::ValueError;
use crate::value::decimal::{self, Decimal};

/// The only key of an object that stands for a number which a `Number` cannot hold.
const DIGITS: &str = "$uow:number";

/// One of a type's `upgrades`.
pub type Step = fn(&mut Json) -> Result<(), Source>;

/// What an upgrade step may return.
#[diagnostic::on_unimplemented(message = "an upgrade step returns `()` or `Result<(), E>`, and not `{Self}`")]
pub trait StepOutcome {
    fn outcome(self) -> Result<(), Source>;
}

impl StepOutcome for () {
    fn outcome(self) -> Result<(), Source> {
        Ok(())
    }
}

impl<E: Into<Source>> StepOutcome for Result<(), E> {
    fn outcome(self) -> Result<(), Source> {
        self.map_err(E::into)
    }
}

/// The first step leads from schema version 1 to 2.
pub fn upgrade(text: &str, from: u32, steps: &[Step]) -> Result<String, ValueError> {
    let mut json = loosen(text, 0)?;
    for (step, version) in steps.iter().zip(1..).filter(|(_, version)| *version >= from) {
        step(&mut json)
            .map_err(|error| ValueError::new(format!("the upgrade from schema version {version} failed: {error}")))?;
    }
    serde_json::to_string(&Exact(&json)).map_err(unreadable)
}

/// `depth` is that of the JSON which it is to become a part of.
pub(crate) fn loosen(text: &str, depth: usize) -> Result<Json, ValueError> {
    read(serde_json::from_str(text).map_err(unreadable)?, depth)
}

fn read(raw: &RawValue, depth: usize) -> Result<Json, ValueError> {
    let text = raw.get();
    match text.as_bytes().first() {
        Some(b'{' | b'[') if depth == MAX_DEPTH => Err(too_deep()),
        Some(b'{') => {
            let members: BTreeMap<String, &RawValue> = serde_json::from_str(text).map_err(unreadable)?;
            let escaped = |key: String| if is_reserved(&key) { format!("${key}") } else { key };
            members.into_iter().map(|(key, member)| Ok((escaped(key), read(member, depth + 1)?))).collect()
        }
        Some(b'[') => {
            let items: Vec<&RawValue> = serde_json::from_str(text).map_err(unreadable)?;
            items.into_iter().map(|item| read(item, depth + 1)).collect()
        }
        Some(b'-' | b'0'..=b'9') => Ok(exact(text).map_or_else(|| Json::from_iter([(DIGITS, text)]), Json::Number)),
        _ => serde_json::from_str(text).map_err(unreadable),
    }
}

/// Such a name in the data gets one more `$` for the while.
fn is_reserved(key: &str) -> bool {
    key.strip_suffix(DIGITS).is_some_and(|start| start.bytes().all(|byte| byte == b'$'))
}

fn exact(text: &str) -> Option<Number> {
    let number: Number = text.parse().ok()?;
    let is_equal = || Some(decimal::compare(&decimal::parse(text)?, &decimal::parse(&number.to_string())?).is_eq());
    (!number.is_f64() || (text.contains(['.', 'e', 'E']) && is_equal()?)).then_some(number)
}

/// Writes the stand-ins as the numbers that they are.
struct Exact<'a>(&'a Json);

impl serde::Serialize for Exact<'_> {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self.0 {
            Json::Array(items) => serializer.collect_seq(items.iter().map(Exact)),
            Json::Object(members) => {
                let digits = members.get(DIGITS).and_then(Json::as_str).filter(|_| members.len() == 1);
                match digits.and_then(|digits| serde_json::from_str::<&RawValue>(digits).ok()) {
                    Some(number) => number.serialize(serializer),
                    None => serializer.collect_map(members.iter().map(|(key, member)| {
                        (key.strip_prefix('$').filter(|rest| is_reserved(rest)).unwrap_or(key), Exact(member))
                    })),
                }
            }
            other => other.serialize(serializer),
        }
    }
}

/// Whether they differ in nothing but how their numbers are written, which PostgreSQL changes.
pub(crate) fn is_equal(a: &str, b: &str) -> bool {
    is_same_once_normal(a, b, Lists::InOrder)
}

/// As `is_equal`, and whatever the order of their lists, which differs for two equal `HashSet`s.
pub fn is_alike(a: &str, b: &str) -> bool {
    is_same_once_normal(a, b, Lists::Sorted)
}

#[derive(Clone, Copy, PartialEq)]
enum Lists {
    InOrder,
    Sorted,
}

fn is_same_once_normal(a: &str, b: &str, lists: Lists) -> bool {
    fn normalize(json: &mut Json, lists: Lists) {
        let digits = json.as_number().map(Number::to_string).or_else(|| Some(json.get(DIGITS)?.as_str()?.to_owned()));
        match (json, digits.as_deref().and_then(decimal::parse)) {
            (json, Some(plain)) => *json = Json::from_iter([(DIGITS, Decimal::of(&plain).to_string())]),
            (Json::Array(items), _) => {
                items.iter_mut().for_each(|item| normalize(item, lists));
                if lists == Lists::Sorted {
                    items.sort_by_cached_key(Json::to_string);
                }
            }
            (Json::Object(members), _) => members.values_mut().for_each(|member| normalize(member, lists)),
            _ => {}
        }
    }
    let normal = |text| {
        let mut json = loosen(text, 0).ok()?;
        normalize(&mut json, lists);
        Some(json)
    };
    a == b || normal(a).is_some_and(|a| Some(a) == normal(b))
}
