//! SHA-256 digests as hexadecimal text, cached on disk so that a large model is hashed only once.

use std::fs::{self, File};
use std::io;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use sha2::{Digest, Sha256};

pub(crate) fn is_hex(text: &str, digits: usize) -> bool {
    text.len() == digits && text.bytes().all(|byte| byte.is_ascii_hexdigit())
}

pub(crate) fn of_bytes(bytes: impl AsRef<[u8]>) -> String {
    hex::encode(Sha256::digest(bytes))
}

pub(crate) fn of_file(path: &Path) -> io::Result<String> {
    let mut hasher = Sha256::new();
    io::copy(&mut File::open(path)?, &mut hasher)?;
    Ok(hex::encode(hasher.finalize()))
}

/// Like [`of_file`], but a large file whose size and times have not changed is not read again.
pub(crate) fn remembered(path: &Path, cache_dir: &Path) -> io::Result<String> {
    const WORTH_REMEMBERING_BYTES: u64 = 1 << 20;
    let path = fs::canonicalize(path)?;
    let file = fs::metadata(&path)?;
    if file.len() < WORTH_REMEMBERING_BYTES {
        return of_file(&path);
    }
    let times = [file.mtime(), file.mtime_nsec(), file.ctime(), file.ctime_nsec()];
    let stamp = format!("{} {times:?} ", file.len());
    let folder = cache_dir.join("digests-v1");
    let memo = folder.join(of_bytes(path.as_os_str().as_encoded_bytes()));
    let known = fs::read_to_string(&memo).unwrap_or_default();
    if let Some(digest) = known.strip_prefix(&stamp).filter(|digest| is_hex(digest, 64)) {
        return Ok(digest.to_owned());
    }
    let digest = of_file(&path)?;
    // A cache that cannot be written only costs time.
    let _ = fs::create_dir_all(folder).and_then(|()| fs::write(memo, stamp + &digest));
    Ok(digest)
}
