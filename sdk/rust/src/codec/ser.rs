use minicbor::Encoder;
use minicbor::data::Tag;
use serde::ser::{self, Serialize};

use super::{BLOB_NAME, BLOB_TAG, Error};

type Written = Result<(), Error>;

/// Writes one value.
pub fn encode<T: Serialize + ?Sized>(value: &T) -> Result<Vec<u8>, Error> {
    let mut writer = Writer(Vec::new());
    value.serialize(&mut writer)?;
    Ok(writer.0)
}

struct Writer(Vec<u8>);

#[derive(Clone, Copy)]
enum Container {
    List,
    Map,
}

impl Writer {
    fn cbor(&mut self) -> Encoder<&mut Vec<u8>> {
        Encoder::new(&mut self.0)
    }

    /// Reserves exactly enough for a value that is a single string. It then needs one allocation,
    /// and the bindings need not shrink the buffer before they pass it to the host.
    fn reserve_string(&mut self, length: usize) {
        let head = match length {
            0..24 => 1,
            24..0x100 => 2,
            0x100..0x1_0000 => 3,
            _ => 5,
        };
        self.0.reserve(head + length);
    }

    fn head(&mut self, container: Container, length: usize) -> Written {
        match container {
            Container::List => self.cbor().array(length as u64).map(drop)?,
            Container::Map => self.cbor().map(length as u64).map(drop)?,
        }
        Ok(())
    }

    fn open(&mut self, container: Container, length: Option<usize>) -> Result<Items<'_>, Error> {
        if let Some(length) = length {
            self.head(container, length)?;
        }
        let missing_head = length.is_none().then_some((container, self.0.len()));
        Ok(Items { writer: self, missing_head, count: 0 })
    }

    fn variant(&mut self, name: &str) -> Result<&mut Self, Error> {
        self.cbor().map(1)?.str(name)?;
        Ok(self)
    }
}

macro_rules! scalars {
    ($($method:ident($type:ty) => $write:ident,)+) => {$(
        fn $method(self, value: $type) -> Written {
            self.cbor().$write(value)?;
            Ok(())
        }
    )+};
}

impl<'a> ser::Serializer for &'a mut Writer {
    type Ok = ();
    type Error = Error;
    type SerializeSeq = Items<'a>;
    type SerializeTuple = Items<'a>;
    type SerializeTupleStruct = Items<'a>;
    type SerializeTupleVariant = Items<'a>;
    type SerializeMap = Items<'a>;
    type SerializeStruct = Items<'a>;
    type SerializeStructVariant = Items<'a>;

    scalars! {
        serialize_bool(bool) => bool,
        serialize_i8(i8) => i8,
        serialize_i16(i16) => i16,
        serialize_i32(i32) => i32,
        serialize_i64(i64) => i64,
        serialize_u8(u8) => u8,
        serialize_u16(u16) => u16,
        serialize_u32(u32) => u32,
        serialize_u64(u64) => u64,
        serialize_f32(f32) => f32,
        serialize_f64(f64) => f64,
    }

    fn serialize_i128(self, value: i128) -> Written {
        match (i64::try_from(value), u64::try_from(value)) {
            (Ok(value), _) => self.serialize_i64(value),
            (_, Ok(value)) => self.serialize_u64(value),
            _ => Err(Error::new(format_args!("{value} does not fit in 64 bits"))),
        }
    }

    fn serialize_u128(self, value: u128) -> Written {
        let too_large = |_| Error::new(format_args!("{value} does not fit in 64 bits"));
        self.serialize_u64(value.try_into().map_err(too_large)?)
    }

    fn serialize_char(self, value: char) -> Written {
        self.serialize_str(value.encode_utf8(&mut [0; 4]))
    }

    fn serialize_str(self, value: &str) -> Written {
        self.reserve_string(value.len());
        self.cbor().str(value)?;
        Ok(())
    }

    fn serialize_bytes(self, value: &[u8]) -> Written {
        self.reserve_string(value.len());
        self.cbor().bytes(value)?;
        Ok(())
    }

    fn serialize_unit(self) -> Written {
        self.cbor().null()?;
        Ok(())
    }

    fn serialize_none(self) -> Written {
        self.serialize_unit()
    }

    fn serialize_some<T: Serialize + ?Sized>(self, value: &T) -> Written {
        value.serialize(self)
    }

    fn serialize_unit_struct(self, _: &'static str) -> Written {
        self.serialize_unit()
    }

    fn serialize_unit_variant(self, _: &'static str, _: u32, variant: &'static str) -> Written {
        self.serialize_str(variant)
    }

    fn serialize_newtype_struct<T: Serialize + ?Sized>(
        self,
        name: &'static str,
        value: &T,
    ) -> Written {
        if name == BLOB_NAME {
            self.cbor().tag(Tag::new(BLOB_TAG))?;
        }
        value.serialize(self)
    }

    fn serialize_newtype_variant<T: Serialize + ?Sized>(
        self,
        _: &'static str,
        _: u32,
        variant: &'static str,
        value: &T,
    ) -> Written {
        value.serialize(self.variant(variant)?)
    }

    fn serialize_seq(self, length: Option<usize>) -> Result<Items<'a>, Error> {
        self.open(Container::List, length)
    }

    fn serialize_tuple(self, length: usize) -> Result<Items<'a>, Error> {
        self.open(Container::List, Some(length))
    }

    fn serialize_tuple_struct(self, _: &'static str, length: usize) -> Result<Items<'a>, Error> {
        self.open(Container::List, Some(length))
    }

    fn serialize_tuple_variant(
        self,
        _: &'static str,
        _: u32,
        variant: &'static str,
        length: usize,
    ) -> Result<Items<'a>, Error> {
        self.variant(variant)?.open(Container::List, Some(length))
    }

    fn serialize_map(self, length: Option<usize>) -> Result<Items<'a>, Error> {
        self.open(Container::Map, length)
    }

    fn serialize_struct(self, _: &'static str, length: usize) -> Result<Items<'a>, Error> {
        self.open(Container::Map, Some(length))
    }

    fn serialize_struct_variant(
        self,
        _: &'static str,
        _: u32,
        variant: &'static str,
        length: usize,
    ) -> Result<Items<'a>, Error> {
        self.variant(variant)?.open(Container::Map, Some(length))
    }
}

/// Writes the elements of a list, or the entries of a map.
struct Items<'a> {
    writer: &'a mut Writer,
    /// If the length was not known at the start, the offset at which to insert the CBOR header.
    missing_head: Option<(Container, usize)>,
    count: usize,
}

impl Items<'_> {
    fn push<T: Serialize + ?Sized>(&mut self, value: &T) -> Written {
        self.count += 1;
        value.serialize(&mut *self.writer)
    }

    fn close(self) -> Written {
        if let Some((container, position)) = self.missing_head {
            let mut head = Writer(Vec::new());
            head.head(container, self.count)?;
            self.writer.0.splice(position..position, head.0);
        }
        Ok(())
    }
}

macro_rules! containers {
    ($($trait:ident::$method:ident($($key:ident)?),)+) => {$(
        impl ser::$trait for Items<'_> {
            type Ok = ();
            type Error = Error;

            fn $method<T: Serialize + ?Sized>(
                &mut self,
                $($key: &'static str,)?
                value: &T,
            ) -> Written {
                $(self.writer.cbor().str($key)?;)?
                self.push(value)
            }

            fn end(self) -> Written {
                self.close()
            }
        }
    )+};
}

containers! {
    SerializeSeq::serialize_element(),
    SerializeTuple::serialize_element(),
    SerializeTupleStruct::serialize_field(),
    SerializeTupleVariant::serialize_field(),
    SerializeStruct::serialize_field(key),
    SerializeStructVariant::serialize_field(key),
}

impl ser::SerializeMap for Items<'_> {
    type Ok = ();
    type Error = Error;

    fn serialize_key<T: Serialize + ?Sized>(&mut self, key: &T) -> Written {
        const TEXT: u8 = 3;
        let start = self.writer.0.len();
        key.serialize(&mut *self.writer)?;
        if self.writer.0.get(start).is_none_or(|head| head >> 5 != TEXT) {
            return Err(Error::new("the keys of a map must be text"));
        }
        Ok(())
    }

    fn serialize_value<T: Serialize + ?Sized>(&mut self, value: &T) -> Written {
        self.push(value)
    }

    fn end(self) -> Written {
        self.close()
    }
}
