//! Checks untrusted CBOR in one pass, without recursion, so that no nesting can overflow the stack.
//! [`rewrite`] then gives every item a definite length: the only form the rest of the host reads.

use crate::cbor::{self, BLOB_TAG, BREAK, BYTES, Head, LIST, MAP, Reader, SIMPLE, TAG, TEXT};

/// Bounds on one value.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ValueLimits {
    /// The encoded size. A blob counts only as its id.
    pub bytes: u64,
    /// How many lists and maps may enclose one another; at most [`Self::MAX_DEPTH`].
    pub depth: usize,
}

impl ValueLimits {
    /// Serializers recurse, so no setting lifts the depth above what a thread's stack holds.
    pub const MAX_DEPTH: usize = 512;
}

impl Default for ValueLimits {
    fn default() -> Self {
        Self { bytes: 64 << 20, depth: 128 }
    }
}

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum ValueError {
    #[error(
        "a value of {bytes} bytes is over the limit of {limit} (`limits.value_bytes`); \
         large data belongs in a blob"
    )]
    TooLarge { bytes: u64, limit: u64 },
    #[error("a value is nested more than {limit} deep (`limits.depth`)")]
    TooDeep { limit: usize },
    #[error("malformed CBOR at byte {offset}: {problem}")]
    Malformed { offset: usize, problem: &'static str },
    #[error("a value names blob {0}, which was neither received nor written in this batch")]
    ForeignBlob(u64),
}

/// What [`validate`] found in a valid item.
#[derive(Default)]
pub(crate) struct Survey {
    pub blob_ids: Vec<u64>,
    /// The true length of each indefinite-length item, in the order in which they open.
    pub lengths: Vec<u64>,
}

/// An open list or map, or the top level. A map counts keys and values alike.
#[derive(Clone, Copy)]
struct Level {
    is_map: bool,
    seen: u64,
    end: End,
}

#[derive(Clone, Copy)]
enum End {
    After(u64),
    AtBreak { length_index: usize },
}

const ENDS_EARLY: &str = "the item ends early";

pub(crate) fn validate(bytes: &[u8], limits: &ValueLimits) -> Result<Survey, ValueError> {
    if bytes.len() as u64 > limits.bytes {
        return Err(ValueError::TooLarge { bytes: bytes.len() as u64, limit: limits.bytes });
    }
    let max_depth = limits.depth.min(ValueLimits::MAX_DEPTH);
    let mut survey = Survey::default();
    let mut reader = Reader(bytes);
    let mut level = Level { is_map: false, seen: 0, end: End::After(1) };
    // Only nested containers allocate: the top level is implied by the depth.
    let mut outer = Vec::new();
    let mut depth = 0;
    loop {
        let offset = bytes.len() - reader.0.len();
        let malformed = |problem| ValueError::Malformed { offset, problem };
        let wants_key = level.is_map && level.seen.is_multiple_of(2);
        let closes = match level.end {
            End::After(count) => level.seen == count,
            End::AtBreak { length_index } if reader.0.first() == Some(&BREAK) => {
                if level.is_map && !wants_key {
                    return Err(malformed("a map key has no value"));
                }
                reader.head();
                survey.lengths[length_index] = level.seen >> u8::from(level.is_map);
                true
            }
            End::AtBreak { .. } => false,
        };
        if closes {
            let Some(enclosing) = outer.pop() else { break };
            level = enclosing;
            depth -= 1;
            continue;
        }

        let head = reader.head().ok_or(malformed(ENDS_EARLY))?;
        level.seen += 1;
        if head.is_reserved() {
            return Err(malformed("a reserved length code"));
        } else if wants_key && head.major() != TEXT {
            return Err(malformed("a map key is not text"));
        } else if !matches!(head.major(), LIST | MAP) {
            leaf(head, &mut reader, &mut survey).map_err(malformed)?;
            continue;
        } else if depth == max_depth {
            return Err(ValueError::TooDeep { limit: max_depth });
        }

        let is_map = head.major() == MAP;
        let end = if head.is_indefinite() {
            survey.lengths.push(0);
            End::AtBreak { length_index: survey.lengths.len() - 1 }
        } else if head.argument > reader.0.len() as u64 {
            return Err(malformed(ENDS_EARLY));
        } else {
            End::After(head.argument << u8::from(is_map))
        };
        if depth > 0 {
            outer.push(level);
        }
        level = Level { is_map, seen: 0, end };
        depth += 1;
    }
    match reader.0.len() {
        0 => Ok(survey),
        left => {
            let (offset, problem) = (bytes.len() - left, "more bytes follow the item");
            Err(ValueError::Malformed { offset, problem })
        }
    }
}

/// Checks the rest of an item that holds no other items.
#[inline]
fn leaf(head: Head, reader: &mut Reader, survey: &mut Survey) -> Result<(), &'static str> {
    match head.major() {
        BYTES | TEXT if head.is_indefinite() => {
            let mut length = 0;
            loop {
                let chunk = reader.head().ok_or(ENDS_EARLY)?;
                if chunk.initial == BREAK {
                    survey.lengths.push(length);
                    return Ok(());
                }
                if chunk.major() != head.major() || chunk.is_indefinite() || chunk.is_reserved() {
                    return Err("a string has a chunk of another kind");
                }
                string(chunk, reader)?;
                length += chunk.argument;
            }
        }
        BYTES | TEXT => string(head, reader),
        _ if head.is_indefinite() => Err("a break or an indefinite length is out of place"),
        TAG if head.argument == BLOB_TAG => {
            let id = reader.head().ok_or(ENDS_EARLY)?;
            if id.major() != cbor::UNSIGNED || id.is_indefinite() || id.is_reserved() {
                return Err("a blob id is not an unsigned integer");
            }
            survey.blob_ids.push(id.argument);
            Ok(())
        }
        TAG => Err("the only tag allowed is 29282, a blob id"),
        SIMPLE => match head.initial {
            cbor::FALSE..=cbor::NULL | cbor::FLOAT16..=cbor::FLOAT64 => Ok(()),
            _ => Err("the only simple values allowed are false, true and null"),
        },
        _ => Ok(()),
    }
}

fn string(head: Head, reader: &mut Reader) -> Result<(), &'static str> {
    let body = reader.take(head.argument).ok_or(ENDS_EARLY)?;
    if head.major() == TEXT && str::from_utf8(body).is_err() {
        return Err("text is not UTF-8");
    }
    Ok(())
}

/// Copies a validated item with definite `lengths`, and each blob id put through `rename`.
pub(crate) fn rewrite(bytes: &[u8], lengths: &[u64], rename: impl Fn(u64) -> u64) -> Vec<u8> {
    let mut out = Vec::with_capacity(bytes.len());
    let mut lengths = lengths.iter().copied();
    let mut reader = Reader(bytes);
    let mut in_string = false;
    loop {
        let start = reader.0;
        let Some(head) = reader.head() else { return out };
        let is_string = matches!(head.major(), BYTES | TEXT);
        if head.initial == BREAK {
            in_string = false;
        } else if head.is_indefinite() {
            in_string = is_string;
            cbor::push_head(&mut out, head.major(), lengths.next().unwrap_or(0));
        } else if head.major() == TAG {
            let id = reader.head().map_or(0, |id| id.argument);
            cbor::push_head(&mut out, TAG, BLOB_TAG);
            cbor::push_head(&mut out, cbor::UNSIGNED, rename(id));
        } else {
            if !in_string {
                out.extend_from_slice(&start[..start.len() - reader.0.len()]);
            }
            if is_string {
                out.extend_from_slice(reader.take(head.argument).unwrap_or_default());
            }
        }
    }
}
