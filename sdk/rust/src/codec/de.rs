use minicbor::Decoder;
use minicbor::data::Type;
use serde::Deserialize;
use serde::de::value::{BorrowedStrDeserializer, MapAccessDeserializer, U64Deserializer};
use serde::de::{self, DeserializeSeed, Error as _, Visitor};

use super::{BLOB_TAG, Error};
use crate::nn::F16;

/// Reads one value. Text and bytes can be borrowed from it.
pub fn decode<'de, T: Deserialize<'de>>(value: &'de [u8]) -> Result<T, Error> {
    T::deserialize(&mut Reader { cbor: Decoder::new(value), deny_unknown_keys: false })
}

/// Like [`decode`], but rejects keys that `T` does not have, so that a misspelt key is reported.
pub(crate) fn decode_config<'de, T: Deserialize<'de>>(value: &'de [u8]) -> Result<T, Error> {
    const NULL: &[u8] = &[0xf6];
    const EMPTY_MAP: &[u8] = &[0xa0];
    let value = if value == NULL { EMPTY_MAP } else { value };
    T::deserialize(&mut Reader { cbor: Decoder::new(value), deny_unknown_keys: true })
}

struct Reader<'de> {
    cbor: Decoder<'de>,
    deny_unknown_keys: bool,
}

impl<'de> Reader<'de> {
    fn skip_bytes(&mut self, count: usize) {
        self.cbor.set_position(self.cbor.position() + count);
    }

    fn half(&mut self) -> Result<f32, Error> {
        let Some(&[_, high, low]) = self.cbor.input()[self.cbor.position()..].first_chunk() else {
            return Err(minicbor::decode::Error::end_of_input().into());
        };
        self.skip_bytes(3);
        Ok(F16(u16::from_be_bytes([high, low])).into())
    }

    fn list<V: Visitor<'de>>(&mut self, visitor: V) -> Result<V::Value, Error> {
        let mut items = Items::new(self.cbor.array()?, self, None);
        let value = visitor.visit_seq(&mut items)?;
        items.finish(value)
    }

    fn map<V: Visitor<'de>>(&mut self, known: Fields, visitor: V) -> Result<V::Value, Error> {
        let mut entries = Items::new(self.cbor.map()?, self, known);
        let value = visitor.visit_map(&mut entries)?;
        entries.finish(value)
    }
}

impl<'de> de::Deserializer<'de> for &mut Reader<'de> {
    type Error = Error;

    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        match self.cbor.datatype()? {
            Type::Null => {
                self.skip_bytes(1);
                visitor.visit_unit()
            }
            Type::Bool => visitor.visit_bool(self.cbor.bool()?),
            Type::U8 | Type::U16 | Type::U32 | Type::U64 => visitor.visit_u64(self.cbor.u64()?),
            Type::I8 | Type::I16 | Type::I32 | Type::I64 => visitor.visit_i64(self.cbor.i64()?),
            Type::F16 => visitor.visit_f32(self.half()?),
            Type::F32 => visitor.visit_f32(self.cbor.f32()?),
            Type::F64 => visitor.visit_f64(self.cbor.f64()?),
            Type::String => visitor.visit_borrowed_str(self.cbor.str()?),
            Type::Bytes => visitor.visit_borrowed_bytes(self.cbor.bytes()?),
            Type::Array | Type::ArrayIndef => self.list(visitor),
            Type::Map | Type::MapIndef => self.map(None, visitor),
            Type::Tag if self.cbor.tag()?.as_u64() == BLOB_TAG => {
                visitor.visit_newtype_struct(U64Deserializer::new(self.cbor.u64()?))
            }
            other => Err(Error::new(format_args!("{other} is not part of the value format"))),
        }
    }

    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        if self.cbor.datatype()? == Type::Null {
            self.skip_bytes(1);
            visitor.visit_none()
        } else {
            visitor.visit_some(self)
        }
    }

    fn deserialize_newtype_struct<V: Visitor<'de>>(
        self,
        _name: &'static str,
        visitor: V,
    ) -> Result<V::Value, Error> {
        visitor.visit_newtype_struct(self)
    }

    fn deserialize_struct<V: Visitor<'de>>(
        self,
        _name: &'static str,
        fields: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, Error> {
        match self.cbor.datatype()? {
            Type::Map | Type::MapIndef => {
                self.map(self.deny_unknown_keys.then_some(fields), visitor)
            }
            _ => self.deserialize_any(visitor),
        }
    }

    fn deserialize_enum<V: Visitor<'de>>(
        self,
        _name: &'static str,
        _variants: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, Error> {
        match self.cbor.datatype()? {
            Type::String => visitor.visit_enum(BorrowedStrDeserializer::new(self.cbor.str()?)),
            Type::Map | Type::MapIndef => {
                let mut entries = Items::new(self.cbor.map()?, self, None);
                let value = visitor.visit_enum(MapAccessDeserializer::new(&mut entries))?;
                entries.finish(value)
            }
            _ => self.deserialize_any(visitor),
        }
    }

    fn deserialize_ignored_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        self.cbor.skip()?;
        visitor.visit_unit()
    }

    serde::forward_to_deserialize_any! {
        bool i8 i16 i32 i64 i128 u8 u16 u32 u64 u128 f32 f64 char str string bytes byte_buf unit
        unit_struct seq tuple tuple_struct map identifier
    }
}

/// The keys that a map may have, or `None` if it may have any.
type Fields = Option<&'static [&'static str]>;

/// Reads the elements of a list, or the entries of a map.
struct Items<'a, 'de> {
    reader: &'a mut Reader<'de>,
    /// How many are left. For a list or map of indefinite length, `None` until its end is read.
    left: Option<u64>,
    known: Fields,
    index: usize,
    key: &'de str,
}

impl<'a, 'de> Items<'a, 'de> {
    fn new(left: Option<u64>, reader: &'a mut Reader<'de>, known: Fields) -> Self {
        Self { reader, left, known, index: 0, key: "" }
    }

    fn advance(&mut self) -> Result<bool, Error> {
        match &mut self.left {
            Some(0) => return Ok(false),
            Some(left) => *left -= 1,
            None if self.reader.cbor.datatype()? == Type::Break => {
                self.reader.skip_bytes(1);
                self.left = Some(0);
                return Ok(false);
            }
            None => {}
        }
        self.index += 1;
        Ok(true)
    }

    fn finish<T>(mut self, value: T) -> Result<T, Error> {
        let read = self.index;
        if self.advance()? {
            return Err(Error::new(format_args!("expected only {read} items")));
        }
        Ok(value)
    }
}

impl<'de> de::SeqAccess<'de> for Items<'_, 'de> {
    type Error = Error;

    fn next_element_seed<T: DeserializeSeed<'de>>(
        &mut self,
        seed: T,
    ) -> Result<Option<T::Value>, Error> {
        if !self.advance()? {
            return Ok(None);
        }
        seed.deserialize(&mut *self.reader).map(Some).map_err(|error| error.within(self.index - 1))
    }

    fn size_hint(&self) -> Option<usize> {
        self.left?.try_into().ok()
    }
}

impl<'de> de::MapAccess<'de> for Items<'_, 'de> {
    type Error = Error;

    fn next_key_seed<K: DeserializeSeed<'de>>(
        &mut self,
        seed: K,
    ) -> Result<Option<K::Value>, Error> {
        if !self.advance()? {
            return Ok(None);
        }
        self.key = self.reader.cbor.str()?;
        match self.known {
            Some(known) if !known.contains(&self.key) => Err(Error::unknown_field(self.key, known)),
            _ => seed.deserialize(BorrowedStrDeserializer::new(self.key)).map(Some),
        }
    }

    fn next_value_seed<V: DeserializeSeed<'de>>(&mut self, seed: V) -> Result<V::Value, Error> {
        seed.deserialize(&mut *self.reader).map_err(|error| error.within(self.key))
    }
}
