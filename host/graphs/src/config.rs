//! Reads the options of `config.json`, and names the one that is at fault.

use serde_json::Value;

use crate::error::Error;
use crate::weights::malformed;

/// The largest value that an option may have. Each is well above that of any published model, and
/// low enough that the products which the graphs need fit an i64.
pub mod most {
    pub const LAYERS: i64 = 512;
    pub const HEADS: i64 = 1024;
    pub const HEAD_SIZE: i64 = 256;
    pub const WIDTH: i64 = 1 << 18;
    pub const VOCABULARY: i64 = 1 << 21;
    pub const TOKENS: i64 = 1 << 24;
    pub const PIXELS: i64 = 1 << 13;
    /// Of a small multiplier, such as the number of patches that are merged.
    pub const FACTOR: i64 = 64;
}

/// One object in the config. An option that is null counts as missing, as it does in transformers.
#[derive(Debug, Clone)]
pub struct Config<'a> {
    /// The path to the object, with a final dot.
    path: String,
    object: &'a Value,
}

pub fn parse(text: &[u8]) -> Result<Value, Error> {
    serde_json::from_slice(text).map(Value::Object).map_err(|error| malformed("config.json", error))
}

impl<'a> Config<'a> {
    pub fn new(object: &'a Value) -> Self {
        Self { path: String::new(), object }
    }

    pub fn has(&self, key: &str) -> bool {
        !self.object[key].is_null()
    }

    /// The object under `key`, which is empty if it is missing.
    pub fn section(&self, key: &str) -> Result<Self, Error> {
        match &self.object[key] {
            object @ (Value::Object(_) | Value::Null) => {
                Ok(Self { path: format!("{}{key}.", self.path), object })
            }
            _ => Err(self.invalid(key, "an object")),
        }
    }

    /// A whole number in `1..=most`. Older configs leave out options that have their default.
    pub fn size(&self, key: &str, default: i64, most: i64) -> Result<i64, Error> {
        let read = |value: &Value| value.as_i64().filter(|size| (1..=most).contains(size));
        self.read(key, default, &format!("a whole number from 1 to {most}"), read)
    }

    pub fn positive(&self, key: &str, default: f32) -> Result<f32, Error> {
        let read =
            |value: &Value| Some(value.as_f64()? as f32).filter(|x| x.is_normal() && *x > 0.);
        self.read(key, default, "a positive number", read)
    }

    pub fn flag(&self, key: &str, default: bool) -> Result<bool, Error> {
        self.read(key, default, "true or false", Value::as_bool)
    }

    pub fn text(&self, key: &str, default: &'a str) -> Result<&'a str, Error> {
        self.read(key, default, "a string", Value::as_str)
    }

    /// A list of whole numbers in `0..=most`.
    pub fn list(&self, key: &str, default: &[i64], most: i64) -> Result<Vec<i64>, Error> {
        let item = |value: &Value| value.as_i64().filter(|number| (0..=most).contains(number));
        let read = |value: &Value| value.as_array()?.iter().map(item).collect();
        self.read(key, default.to_vec(), &format!("a list of whole numbers up to {most}"), read)
    }

    /// The number of attention heads under `key`, which must divide `width`.
    pub fn heads(&self, key: &str, default: i64, width: i64) -> Result<i64, Error> {
        let heads = self.size(key, default, most::HEADS)?;
        self.require(width % heads == 0, key, &format!("a divisor of the width, {width}"))?;
        self.check_head_size(key, width / heads)?;
        Ok(heads)
    }

    /// Refuses `key` if the fused attention kernels cannot take heads of the size that it implies.
    pub fn check_head_size(&self, key: &str, size: i64) -> Result<(), Error> {
        let expected =
            format!("such that a head's size is a multiple of 8, up to {}", most::HEAD_SIZE);
        self.require(size % 8 == 0 && size <= most::HEAD_SIZE, key, &expected)
    }

    /// Refuses any value of `key` but `implemented`. A list must hold nothing else.
    pub fn only(&self, key: &str, implemented: impl Into<Value>) -> Result<(), Error> {
        let implemented = implemented.into();
        let is_same = |value: &Value| {
            *value == implemented || value.as_f64().is_some_and(|x| implemented.as_f64() == Some(x))
        };
        match &self.object[key] {
            Value::Array(items) if items.iter().all(is_same) => Ok(()),
            value if value.is_null() || is_same(value) => Ok(()),
            _ => Err(self.unimplemented(key)),
        }
    }

    pub fn require(&self, holds: bool, key: &str, expected: &str) -> Result<(), Error> {
        if holds { Ok(()) } else { Err(self.invalid(key, expected)) }
    }

    pub fn unimplemented(&self, key: &str) -> Error {
        Error::Unimplemented { option: format!("{}{key}", self.path), value: self.shown(key) }
    }

    fn invalid(&self, key: &str, expected: &str) -> Error {
        let option = format!("{}{key}", self.path);
        Error::Invalid { option, expected: expected.to_owned(), value: self.shown(key) }
    }

    fn read<T>(
        &self,
        key: &str,
        default: T,
        expected: &str,
        read: impl FnOnce(&'a Value) -> Option<T>,
    ) -> Result<T, Error> {
        match &self.object[key] {
            Value::Null => Ok(default),
            value => read(value).ok_or_else(|| self.invalid(key, expected)),
        }
    }

    fn shown(&self, key: &str) -> String {
        const MOST_CHARACTERS: usize = 80;
        let text = if self.has(key) { self.object[key].to_string() } else { "missing".to_owned() };
        match text.char_indices().nth(MOST_CHARACTERS) {
            Some((end, _)) => format!("{}...", &text[..end]),
            None => text,
        }
    }
}
