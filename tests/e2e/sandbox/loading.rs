//! Loading components, and the cache of compiled ones.

use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::PathBuf;

use rayorch_sandbox::{LoadError, Plugin, Sandbox, imports};
use rayorch_tests::{Scratch, guest};
use sha2::{Digest, Sha256};

fn load(cache: Option<PathBuf>, bytes: &[u8]) -> Result<Plugin, LoadError> {
    Sandbox::new(cache).unwrap().load(bytes, Sha256::digest(bytes).into())
}

fn misbehaving() -> Vec<u8> {
    fs::read(guest("misbehaving")).unwrap()
}

/// The guest with a name changed to another of the same length.
fn renamed(from: &str, to: &str) -> Vec<u8> {
    let mut bytes = misbehaving();
    for start in 0..bytes.len() {
        if bytes[start..].starts_with(from.as_bytes()) {
            bytes[start..start + to.len()].copy_from_slice(to.as_bytes());
        }
    }
    bytes
}

#[test]
fn a_file_that_is_no_plugin_is_told_apart() {
    for (bytes, message) in [
        (b"%PDF-1.7".to_vec(), "not a WebAssembly file"),
        (Vec::new(), "not a WebAssembly file"),
        (b"\0asm\x01\0\0\0".to_vec(), "core WebAssembly module"),
        (b"\0asm\x0d\0\x01\0".to_vec(), "does not export `rayorch:stage/stage`"),
        (misbehaving()[..5000].to_vec(), "damaged"),
        (renamed("stage/stage@0.1.0", "stage/stage@0.9.0"), "version 0.9.0 of the stage interface"),
        (renamed("rayorch:stage/log@", "someone:other/log@"), "someone:other/log"),
    ] {
        let error = load(None, &bytes).err().expect(message).to_string();
        assert!(error.contains(message), "{error}");
    }
}

#[test]
fn a_wrong_checksum_cannot_fill_the_cache() {
    let scratch = Scratch::new();
    let loaded = Sandbox::new(Some(scratch.path("cache"))).unwrap().load(&misbehaving(), [0; 32]);
    assert!(matches!(loaded, Err(LoadError::Checksum)));
    assert_eq!(fs::read_dir(scratch.path("cache/components")).map_or(0, Iterator::count), 0);
}

#[test]
fn imports_are_those_of_the_outer_component() {
    let imports = imports(&misbehaving()).unwrap();
    assert!(imports.contains(&"rayorch:stage/blobs@0.1.0".to_owned()), "{imports:?}");
    assert!(imports.iter().any(|name| name.starts_with("wasi:http/outgoing-handler@")));
    assert!(imports.iter().all(|name| name.contains(':')), "{imports:?}");
}

#[test]
fn the_cache_is_reused_and_mends_itself() {
    let (scratch, bytes) = (Scratch::new(), misbehaving());
    let load = || {
        let plugin = load(Some(scratch.path("cache")), &bytes).unwrap();
        assert_eq!(plugin.stages().unwrap(), ["obey", "copy"]);
    };
    let entry = || {
        let entries: Vec<_> = fs::read_dir(scratch.path("cache/components")).unwrap().collect();
        let [Ok(entry)] = &entries[..] else { panic!("{entries:?}") };
        (entry.path(), entry.metadata().unwrap().ino())
    };
    std::thread::scope(|scope| _ = [scope.spawn(load), scope.spawn(load)]);
    let first = entry();
    load();
    assert_eq!(entry(), first, "it was compiled again");

    let mut damaged = fs::read(&first.0).unwrap();
    let machine_code = damaged.len() / 4;
    damaged[machine_code] ^= 1;
    fs::write(&first.0, damaged).unwrap();
    load();
    assert_ne!(entry(), first, "the damaged entry was kept");
}

#[test]
fn an_unusable_cache_costs_only_a_compile() {
    let scratch = Scratch::new();
    let plugin = load(Some(scratch.write("a file", "")), &misbehaving()).unwrap();
    assert_eq!(plugin.stages().unwrap().len(), 2);
}
