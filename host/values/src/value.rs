//! One validated CBOR item, and the blobs that it names.

use std::fmt;
use std::sync::Arc;

use crate::cbor::{self, BLOB_TAG, Reader};
use crate::validate::{rewrite, validate};
use crate::{Blob, Budget, Charge, ValueError, ValueLimits};

const INLINE_BYTES: usize = 46;
/// Three bytes for the blob tag, and up to nine for the id.
const BLOB_ID_BYTES: usize = 3 + 9;

/// Null, a boolean, an integer, a float, text, bytes, a list, a text-keyed map or a blob id.
/// Its bytes always have definite lengths. Cloning is cheap.
#[derive(Clone)]
pub struct Value(Repr);

#[derive(Clone)]
enum Repr {
    Inline { len: u8, bytes: [u8; INLINE_BYTES] },
    Blob { len: u8, bytes: [u8; BLOB_ID_BYTES], blob: Blob },
    Heap(Arc<Heap>),
}

struct Heap {
    bytes: Box<[u8]>,
    /// Sorted by id, without repeats.
    blobs: Box<[Blob]>,
    _charge: Charge,
}

const _: () = assert!(size_of::<Option<Value>>() <= 48);

impl Value {
    pub const NULL: Self = Self(Repr::Inline { len: 1, bytes: [cbor::NULL; INLINE_BYTES] });

    /// Validates untrusted `bytes`. `resolve` is called once for each distinct blob id in them. If
    /// it returns a blob with a different id, the value is rewritten to name that blob.
    pub fn decode(
        bytes: &[u8],
        limits: &ValueLimits,
        budget: &Budget,
        mut resolve: impl FnMut(u64) -> Option<Blob>,
    ) -> Result<Self, ValueError> {
        let survey = validate(bytes, limits)?;
        let mut ids = survey.blob_ids;
        if ids.is_empty() && survey.lengths.is_empty() {
            return Ok(Self::new(bytes, Vec::new(), budget));
        }
        ids.sort_unstable();
        ids.dedup();
        let blobs = ids.iter().map(|&id| resolve(id).ok_or(ValueError::ForeignBlob(id)));
        let blobs = blobs.collect::<Result<Vec<_>, _>>()?;
        if survey.lengths.is_empty() && blobs.iter().map(Blob::id).eq(ids.iter().copied()) {
            return Ok(Self::new(bytes, blobs, budget));
        }
        let rename = |id| ids.binary_search(&id).map_or(id, |index| blobs[index].id());
        Ok(Self::new(rewrite(bytes, &survey.lengths, rename), blobs, budget))
    }

    /// The caller ensures that `bytes` is a valid item of definite lengths naming exactly `blobs`.
    #[inline]
    pub(crate) fn new(
        bytes: impl AsRef<[u8]> + Into<Box<[u8]>>,
        mut blobs: Vec<Blob>,
        budget: &Budget,
    ) -> Self {
        let slice = bytes.as_ref();
        if blobs.is_empty() && slice.len() <= INLINE_BYTES {
            let mut inline = [0; INLINE_BYTES];
            inline[..slice.len()].copy_from_slice(slice);
            return Self(Repr::Inline { len: slice.len() as u8, bytes: inline });
        }
        if slice.first().is_some_and(|initial| initial >> 5 == cbor::TAG)
            && let Some(blob) = blobs.pop()
        {
            return Self::from_blob(blob);
        }
        blobs.sort_unstable_by_key(Blob::id);
        blobs.dedup_by_key(|blob| blob.id());
        let held = size_of::<Heap>() + slice.len() + size_of_val(&*blobs);
        let _charge = budget.charge(held as u64);
        Self(Repr::Heap(Arc::new(Heap { bytes: bytes.into(), blobs: blobs.into(), _charge })))
    }

    pub fn from_blob(blob: Blob) -> Self {
        let (tag, _) = cbor::head(cbor::TAG, BLOB_TAG);
        let (id, id_len) = cbor::head(cbor::UNSIGNED, blob.id());
        let mut bytes = [0; BLOB_ID_BYTES];
        bytes[..3].copy_from_slice(&tag[..3]);
        bytes[3..].copy_from_slice(&id);
        Self(Repr::Blob { len: 3 + id_len as u8, bytes, blob })
    }

    pub fn from_text(text: &str, budget: &Budget) -> Self {
        let mut bytes = Vec::with_capacity(9 + text.len());
        cbor::push_string(&mut bytes, cbor::TEXT, text.as_bytes());
        Self::new(bytes, Vec::new(), budget)
    }

    pub fn list(items: &[Value], budget: &Budget) -> Self {
        let (head, head_len) = cbor::head(cbor::LIST, items.len() as u64);
        let items_len: usize = items.iter().map(|item| item.bytes().len()).sum();
        let mut bytes = Vec::with_capacity(head_len + items_len);
        let mut blobs = Vec::new();
        bytes.extend_from_slice(&head[..head_len]);
        for item in items {
            bytes.extend_from_slice(item.bytes());
            blobs.extend_from_slice(item.blobs());
        }
        Self::new(bytes, blobs, budget)
    }

    /// The CBOR encoding.
    #[inline]
    pub fn bytes(&self) -> &[u8] {
        match &self.0 {
            Repr::Inline { len, bytes } => &bytes[..usize::from(*len)],
            Repr::Blob { len, bytes, .. } => &bytes[..usize::from(*len)],
            Repr::Heap(heap) => &heap.bytes,
        }
    }

    /// Each blob that the value names, once, in order of id.
    #[inline]
    pub fn blobs(&self) -> &[Blob] {
        match &self.0 {
            Repr::Inline { .. } => &[],
            Repr::Blob { blob, .. } => std::slice::from_ref(blob),
            Repr::Heap(heap) => &heap.blobs,
        }
    }

    /// What the value is, for messages: "a list", "text".
    pub fn kind(&self) -> &'static str {
        let initial = self.bytes().first().copied().unwrap_or(cbor::NULL);
        match (initial >> 5, initial) {
            (cbor::UNSIGNED | cbor::NEGATIVE, _) => "an integer",
            (cbor::BYTES, _) => "bytes",
            (cbor::TEXT, _) => "text",
            (cbor::LIST, _) => "a list",
            (cbor::MAP, _) => "a map",
            (cbor::TAG, _) => "a blob",
            (_, cbor::FALSE | cbor::TRUE) => "a boolean",
            (_, cbor::NULL) => "null",
            _ => "a float",
        }
    }

    pub fn as_bool(&self) -> Option<bool> {
        match self.bytes() {
            [cbor::FALSE] => Some(false),
            [cbor::TRUE] => Some(true),
            _ => None,
        }
    }

    pub fn as_text(&self) -> Option<&str> {
        str::from_utf8(self.open(cbor::TEXT)?.1.0).ok()
    }

    pub fn as_bytes(&self) -> Option<&[u8]> {
        Some(self.open(cbor::BYTES)?.1.0)
    }

    pub fn as_blob(&self) -> Option<&Blob> {
        match &self.0 {
            Repr::Blob { blob, .. } => Some(blob),
            _ => None,
        }
    }

    pub fn list_len(&self) -> Option<usize> {
        Some(self.open(cbor::LIST)?.0)
    }

    /// The elements of a list. Each holds only the blobs that it names itself.
    pub fn elements(&self, budget: &Budget) -> Option<Vec<Value>> {
        let (len, mut reader) = self.open(cbor::LIST)?;
        let mut elements = Vec::with_capacity(len);
        for _ in 0..len {
            let mut blobs = Vec::new();
            let bytes = reader.item(|id| blobs.extend(Blob::find(self.blobs(), id).cloned()))?;
            elements.push(Self::new(bytes, blobs, budget));
        }
        Some(elements)
    }

    /// The length and contents of a value of the given major type.
    fn open(&self, major: u8) -> Option<(usize, Reader<'_>)> {
        let mut reader = Reader(self.bytes());
        let head = reader.head().filter(|head| head.major() == major)?;
        Some((head.argument as usize, reader))
    }
}

impl Default for Value {
    fn default() -> Self {
        Self::NULL
    }
}

/// Values are equal if their encodings are.
impl PartialEq for Value {
    fn eq(&self, other: &Self) -> bool {
        self.bytes() == other.bytes()
    }
}

impl Eq for Value {}

impl fmt::Debug for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let bytes = self.bytes();
        let start = &bytes[..bytes.len().min(32)];
        write!(f, "Value({}, {} bytes: {start:02x?})", self.kind(), bytes.len())
    }
}
