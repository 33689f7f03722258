//! A bound on the blobs that a sink copies into memory as part of a value.

use std::io;

use rayorch_values::Datum;

const LARGEST_BYTES: u64 = 1 << 30;

/// A value may name one blob many times, and each is a copy.
pub(super) fn check(datum: &Datum) -> io::Result<()> {
    match blob_bytes(datum) {
        ..=LARGEST_BYTES => Ok(()),
        _ => Err(io::Error::other("the blobs inside one value cannot be over 1 GiB")),
    }
}

fn blob_bytes(datum: &Datum) -> u64 {
    match datum {
        Datum::Blob(blob) => blob.len(),
        Datum::List(items) => items.iter().map(blob_bytes).fold(0, u64::saturating_add),
        Datum::Map(entries) => {
            entries.iter().map(|entry| blob_bytes(&entry.1)).fold(0, u64::saturating_add)
        }
        _ => 0,
    }
}

#[cfg(test)]
mod tests {
    use rayorch_values::{BlobStore, Budget};

    use super::*;

    #[test]
    fn a_blob_counts_each_time_that_it_is_named() -> io::Result<()> {
        let blob =
            BlobStore::new(Budget::new(1 << 30), std::env::temp_dir()).write(vec![0; 1 << 20])?;
        let named = |times| {
            Datum::Map(vec![("pages".into(), Datum::List(vec![Datum::Blob(blob.clone()); times]))])
        };
        assert!(check(&named(1024)).is_ok() && check(&named(1025)).is_err());
        Ok(())
    }
}
