//! Text files as people save them.

use encoding_rs::{Encoding, UTF_8};

/// Decodes a whole file by its byte-order mark, or else as UTF-8. Lines end in `\n`.
pub(crate) fn decode(bytes: &[u8]) -> Result<String, String> {
    let (encoding, mark) = Encoding::for_bom(bytes).unwrap_or((UTF_8, 0));
    match encoding.decode_without_bom_handling_and_without_replacement(&bytes[mark..]) {
        Some(text) => Ok(text.replace("\r\n", "\n")),
        None => Err(format!("it is not valid {}; save it as UTF-8", encoding.name())),
    }
}
