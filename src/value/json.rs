//! Any serde type as one JSON value, spelled one way only so that equal structures are equal text.

mod encoding;
mod finite;
mod loose;
mod naming;
mod pairs;

use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::value::RawValue;

pub(crate) use self::encoding::{encode, quote, read};
pub(crate) use self::finite::count_somes;
pub use self::loose::{Step, StepOutcome, is_alike, upgrade};
pub(crate) use self::loose::{is_equal, loosen};
pub(crate) use self::naming::name_of;
pub(crate) use self::pairs::Pairs;
use super::{Kind, Scalar, Type, Value, ValueError};

/// The column type of a JSON field.
pub const TYPE: Type = Type::of(Kind::Json).converted();

/// serde_json reads no deeper than this.
const MAX_DEPTH: usize = 127;

pub fn to_value<T: Serialize>(field: &T) -> Result<Value<'static>, ValueError> {
    to_text(field).map(|text| Value::Json(text.into()))
}

pub(crate) fn to_text<T: Serialize>(field: &T) -> Result<String, ValueError> {
    finite::check(field)?;
    canonical(&serde_json::to_string(field).map_err(|_| ValueError::new("serde cannot write it as JSON"))?)
}

pub fn from_value<T: DeserializeOwned>(value: Value<'_>) -> Result<T, ValueError> {
    match value {
        Value::Json(text) => serde_json::from_str(&text).map_err(unreadable),
        other => Err(other.unexpected("JSON")),
    }
}

/// `None` is SQL's NULL, not JSON's.
pub fn option_to_value<T: Serialize>(field: &Option<T>) -> Result<Value<'static>, ValueError> {
    field.as_ref().map_or(Ok(Value::Null), to_value)
}

pub fn option_from_value<T: DeserializeOwned>(value: Value<'_>) -> Result<Option<T>, ValueError> {
    match &value {
        Value::Null => Ok(None),
        // Other tools write an absent value as JSON's null.
        Value::Json(text) if text.trim() == "null" => Ok(from_value(value).ok()),
        _ => from_value(value).map(Some),
    }
}

/// Without white space and with sorted keys. Numbers keep their digits.
pub(crate) fn canonical(text: &str) -> Result<String, ValueError> {
    let mut out = String::with_capacity(text.len());
    write_sorted(serde_json::from_str(text).map_err(unreadable)?, 0, &mut out)?;
    Ok(out)
}

fn write_sorted(json: &RawValue, depth: usize, out: &mut String) -> Result<(), ValueError> {
    let text = json.get();
    let (members, close): (Vec<(Option<String>, &RawValue)>, char) = if text.starts_with('{') {
        let Pairs(mut members) = serde_json::from_str(text).map_err(unreadable)?;
        members.sort_by(|a, b| a.0.cmp(&b.0));
        if members.windows(2).any(|pair| pair[0].0 == pair[1].0) {
            return Err(ValueError::new("an object in its JSON has one name twice"));
        }
        (members.into_iter().map(|(key, member)| (Some(key), member)).collect(), '}')
    } else if text.starts_with('[') {
        let items: Vec<&RawValue> = serde_json::from_str(text).map_err(unreadable)?;
        (items.into_iter().map(|item| (None, item)).collect(), ']')
    } else {
        out.push_str(text);
        return Ok(());
    };
    if depth == MAX_DEPTH {
        return Err(too_deep());
    }
    out.push_str(&text[..1]);
    for (index, (key, member)) in members.into_iter().enumerate() {
        if index > 0 {
            out.push(',');
        }
        if let Some(key) = key {
            out.push_str(&serde_json::to_string(&key).map_err(unreadable)?);
            out.push(':');
        }
        write_sorted(member, depth + 1, out)?;
    }
    out.push(close);
    Ok(())
}

fn too_deep() -> ValueError {
    ValueError::new(format!("its JSON nests deeper than {MAX_DEPTH} levels"))
}

/// serde's own messages quote the data, all but the one for a missing field.
fn unreadable(error: serde_json::Error) -> ValueError {
    let message = error.to_string();
    if message.starts_with("missing field") {
        return ValueError::new(format!("its JSON has a {message}"));
    }
    ValueError::new(format!("it is not JSON of the field's type (line {}, column {})", error.line(), error.column()))
}

#[diagnostic::do_not_recommend]
impl Scalar for serde_json::Value {
    const TYPE: Type = TYPE;

    fn to_value(&self) -> Result<Value<'_>, ValueError> {
        to_value(self)
    }

    fn from_value(value: Value<'_>) -> Result<Self, ValueError> {
        from_value(value)
    }
}
