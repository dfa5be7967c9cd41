//! The tape: a whole aggregate as one compact run of bytes, field after field.
//!
//! It is the snapshot, so finding out that nothing changed is one comparison of bytes. It never
//! leaves the process, and its format is free to change.
//!
//! A value is a tag and its payload. A collection is a tag, its length in bytes, a count and the
//! elements. An empty collection is written like NULL, so that an absent part is all NULLs.

use uuid::Uuid;

use crate::value::{Scalar, Value, ValueError};

const NULL: u8 = 0;
const FALSE: u8 = 1;
const TRUE: u8 = 2;
const INT: u8 = 3;
const FLOAT: u8 = 4;
const DECIMAL: u8 = 5;
const TEXT: u8 = 6;
const BYTES: u8 = 7;
const UUID: u8 = 8;
const DATE: u8 = 9;
const TIME: u8 = 10;
const TIMESTAMP: u8 = 11;
const JSON: u8 = 12;
const ARRAY: u8 = 13;
const LIST: u8 = 14;

#[derive(Debug)]
pub struct Writer {
    bytes: Vec<u8>,
}

impl Default for Writer {
    /// With room for a small aggregate, which would otherwise outgrow its buffer five times.
    fn default() -> Self {
        Self { bytes: Vec::with_capacity(512) }
    }
}

impl Writer {
    #[inline]
    pub fn value(&mut self, value: Result<Value<'_>, ValueError>) -> Result<(), ValueError> {
        self.push(&value?);
        Ok(())
    }

    pub fn label(&mut self, label: &'static str) -> Result<(), ValueError> {
        self.value(Ok(Value::text(label)))
    }

    pub fn nulls(&mut self, count: usize) -> Result<(), ValueError> {
        self.bytes.resize(self.bytes.len() + count, NULL);
        Ok(())
    }

    pub(crate) fn list<T, E>(
        &mut self,
        items: impl ExactSizeIterator<Item = T>,
        mut write: impl FnMut(T, &mut Self) -> Result<(), E>,
    ) -> Result<(), E> {
        if items.len() == 0 {
            self.bytes.push(NULL);
            return Ok(());
        }
        self.bytes.extend([LIST, 0, 0, 0, 0, 0, 0, 0, 0]);
        let start = self.bytes.len();
        self.unsigned(items.len() as u64);
        for item in items {
            write(item, self)?;
        }
        let length = (self.bytes.len() - start) as u64;
        self.bytes[start - 8..start].copy_from_slice(&length.to_le_bytes());
        Ok(())
    }

    #[inline]
    pub(crate) fn push(&mut self, value: &Value<'_>) {
        match value {
            Value::Null => self.bytes.push(NULL),
            Value::Bool(flag) => self.bytes.push(if *flag { TRUE } else { FALSE }),
            Value::Int(number) => self.signed(INT, *number),
            Value::Date(days) => self.signed(DATE, *days),
            Value::Time(micros) => self.signed(TIME, *micros),
            Value::Timestamp(micros) => self.signed(TIMESTAMP, *micros),
            Value::Float(number) => self.sized(FLOAT, &number.to_le_bytes()),
            Value::Uuid(uuid) => self.sized(UUID, uuid.as_bytes()),
            Value::Decimal(text) => self.sized(DECIMAL, text.as_bytes()),
            Value::Text(text) => self.sized(TEXT, text.as_bytes()),
            Value::Json(text) => self.sized(JSON, text.as_bytes()),
            Value::Bytes(bytes) => self.sized(BYTES, bytes),
            Value::Array(items) => self.array(items),
        }
    }

    /// Appends values that are already encoded.
    #[inline]
    pub(crate) fn splice(&mut self, encoded: &[u8]) {
        self.bytes.extend_from_slice(encoded);
    }

    pub(crate) fn tape(&self) -> &[u8] {
        &self.bytes
    }

    pub(crate) fn clear(&mut self) {
        self.bytes.clear();
    }

    fn array(&mut self, items: &[Value<'_>]) {
        self.bytes.push(ARRAY);
        self.unsigned(items.len() as u64);
        items.iter().for_each(|item| self.push(item));
    }

    #[inline]
    fn sized(&mut self, tag: u8, payload: &[u8]) {
        self.bytes.push(tag);
        self.unsigned(payload.len() as u64);
        self.bytes.extend_from_slice(payload);
    }

    #[inline]
    fn signed(&mut self, tag: u8, number: i64) {
        self.bytes.push(tag);
        self.unsigned(((number << 1) ^ (number >> 63)) as u64);
    }

    #[inline]
    fn unsigned(&mut self, mut number: u64) {
        while number >= 0x80 {
            self.bytes.push(number as u8 | 0x80);
            number >>= 7;
        }
        self.bytes.push(number as u8);
    }
}

/// Reads a tape. Past its end there are only NULLs, so a tape that was cut short by an error can
/// still be walked to find the field at fault.
#[derive(Debug, Clone)]
pub struct Reader<'a> {
    tape: &'a [u8],
    at: usize,
    last: usize,
    version: u64,
}

impl<'a> Reader<'a> {
    pub(crate) fn new(tape: &'a [u8], version: u64) -> Self {
        Self { tape, at: 0, last: 0, version }
    }

    #[inline]
    pub fn value(&mut self) -> Value<'a> {
        self.last = self.at;
        match self.byte() {
            FALSE => Value::Bool(false),
            TRUE => Value::Bool(true),
            INT => Value::Int(self.signed()),
            DATE => Value::Date(self.signed()),
            TIME => Value::Time(self.signed()),
            TIMESTAMP => Value::Timestamp(self.signed()),
            FLOAT => Value::Float(f64::from_le_bytes(self.sized().try_into().unwrap_or_default())),
            UUID => Value::Uuid(Uuid::from_bytes(self.sized().try_into().unwrap_or_default())),
            DECIMAL => Value::Decimal(self.text().into()),
            TEXT => Value::Text(self.text().into()),
            JSON => Value::Json(self.text().into()),
            BYTES => Value::Bytes(self.sized().into()),
            ARRAY => self.array(),
            LIST => {
                self.at += self.list_length();
                Value::Null
            }
            _ => Value::Null,
        }
    }

    pub fn version<T: Scalar>(&mut self) -> Result<T, ValueError> {
        self.last = usize::MAX;
        T::from_value(Value::integer(self.version))
    }

    pub fn skip(&mut self, places: usize) {
        (0..places).for_each(|_| drop(self.value()));
    }

    /// Skips these very bytes, if they come next.
    pub(crate) fn skip_same(&mut self, bytes: &[u8]) -> bool {
        let is_same = self.tape.get(self.at..).is_some_and(|rest| rest.starts_with(bytes));
        self.at += if is_same { bytes.len() } else { 0 };
        is_same
    }

    pub(crate) fn skip_if_null(&mut self, places: usize) -> bool {
        let absent = self.tape.iter().skip(self.at).take(places).all(|&byte| byte == NULL);
        self.at += if absent { places } else { 0 };
        absent
    }

    /// Steps into a collection and gives the number of its elements.
    pub(crate) fn enter_list(&mut self) -> usize {
        self.last = self.at;
        if self.byte() != LIST {
            return 0;
        }
        self.list_length();
        self.unsigned() as usize
    }

    /// Reads a collection. An error that follows is blamed on the collection as a whole.
    pub(crate) fn list<T>(
        &mut self,
        mut read: impl FnMut(&mut Self) -> Result<T, ValueError>,
    ) -> Result<Vec<T>, ValueError> {
        let start = self.at;
        let count = self.enter_list();
        let mut items = Vec::with_capacity(count);
        for _ in 0..count {
            items.push(read(self)?);
        }
        self.last = start;
        Ok(items)
    }

    pub(crate) fn position(&self) -> usize {
        self.at
    }

    pub(crate) fn since(&self, start: usize) -> &'a [u8] {
        self.tape.get(start..self.at).unwrap_or_default()
    }

    /// Where the value that was read last starts.
    pub(crate) fn last(&self) -> usize {
        self.last
    }

    fn array(&mut self) -> Value<'a> {
        let start = self.last;
        let items = (0..self.unsigned()).map(|_| self.value()).collect();
        self.last = start;
        Value::Array(items)
    }

    fn list_length(&mut self) -> usize {
        u64::from_le_bytes(self.take(8).try_into().unwrap_or_default()) as usize
    }

    #[inline]
    fn byte(&mut self) -> u8 {
        self.at += 1;
        self.tape.get(self.at - 1).copied().unwrap_or(NULL)
    }

    #[inline]
    fn take(&mut self, length: usize) -> &'a [u8] {
        self.at += length;
        self.tape.get(self.at - length..self.at).unwrap_or_default()
    }

    #[inline]
    fn sized(&mut self) -> &'a [u8] {
        let length = self.unsigned() as usize;
        self.take(length)
    }

    #[inline]
    fn text(&mut self) -> &'a str {
        str::from_utf8(self.sized()).unwrap_or_default()
    }

    #[inline]
    fn signed(&mut self) -> i64 {
        let number = self.unsigned();
        (number >> 1) as i64 ^ -((number & 1) as i64)
    }

    #[inline]
    fn unsigned(&mut self) -> u64 {
        let (mut number, mut shift) = (0, 0);
        loop {
            let byte = self.byte();
            number |= u64::from(byte & 0x7f).wrapping_shl(shift);
            if byte < 0x80 {
                return number;
            }
            shift += 7;
        }
    }
}

/// Two tapes of one document, which differ in the fields that a bulk update sets.
pub struct Patch<'a> {
    pub(crate) old: &'a [u8],
    pub(crate) new: &'a [u8],
    /// Builds those embedded values again from their old places, to show whether that loses anything.
    pub(crate) is_trial: bool,
}

impl<'a> Patch<'a> {
    pub fn old(&self) -> Reader<'a> {
        Reader::new(self.old, 0)
    }

    /// The new values of some places, if any of them differs.
    pub fn changed(&self, start: usize, end: usize, is_embedded: bool) -> Option<Reader<'a>> {
        let [old, new] = [self.old, self.new].map(|tape| {
            let mut reader = Reader::new(tape, 0);
            reader.skip(start);
            let from = reader.position();
            reader.skip(end - start);
            reader.since(from)
        });
        (old != new && (is_embedded || !self.is_trial)).then(|| Reader::new(if self.is_trial { old } else { new }, 0))
    }
}

/// Which of an enum's labels the value is.
pub fn variant(value: Value<'_>, labels: &[&str]) -> Result<usize, ValueError> {
    let label = value.as_text().ok_or_else(|| value.unexpected("an enum"))?;
    let unknown = || ValueError::new(format!("it is none of the known variants ({})", labels.join(", ")));
    labels.iter().position(|known| *known == label).ok_or_else(unknown)
}

/// As `variant`, if the variant at `null_tag` has no label.
pub fn tagged(value: Value<'_>, labels: &[&str], null_tag: Option<usize>) -> Result<usize, ValueError> {
    match null_tag {
        Some(unlabelled) if value.is_null() => Ok(unlabelled),
        Some(unlabelled) => variant(value, labels).map(|place| place + usize::from(place >= unlabelled)),
        None => variant(value, labels),
    }
}

/// Shows a new version in a `#[uow(version)]` field. One that is too narrow fails at the next load.
pub fn show_version<T: Scalar>(field: &mut T, version: u64) {
    if let Ok(version) = Reader::new(&[], version).version() {
        *field = version;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_kind_of_value_comes_back() {
        let values = [
            Value::Null,
            Value::Bool(true),
            Value::Int(i64::MIN),
            Value::Int(i64::MAX),
            Value::Float(f64::NAN),
            Value::Decimal("-1.50".into()),
            Value::text("é".repeat(200)),
            Value::Bytes(vec![0, 255].into()),
            Value::Uuid(Uuid::max()),
            Value::Date(-1),
            Value::Time(1),
            Value::Timestamp(-1),
            Value::Json("{}".into()),
            Value::Array(vec![Value::Null, Value::Int(1)]),
        ];
        let mut writer = Writer::default();
        values.iter().for_each(|value| writer.push(value));
        let mut reader = Reader::new(writer.tape(), 0);
        assert_eq!(values.each_ref().map(|_| reader.value()), values);
    }
}
