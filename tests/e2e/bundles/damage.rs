//! Bundle files that are not what their authors packed.

use rayorch_bundle::{Bundle, Contents, Digest};

use super::{ASSET, BUNDLE, RECIPE, User, pipeline};

fn find(archive: &[u8], text: &str) -> usize {
    archive.windows(text.len()).position(|window| window == text.as_bytes()).unwrap()
}

/// One tar header, for an entry of the given type.
fn header(path: &str, kind: u8, size: u64) -> Vec<u8> {
    let mut header = vec![0; 512];
    let mut put =
        |at: usize, text: &str| header[at..][..text.len()].copy_from_slice(text.as_bytes());
    put(0, path);
    put(124, &format!("{size:011o}"));
    put(148, "        ");
    put(257, "ustar\x0000");
    header[156] = kind;
    let sum: u32 = header.iter().map(|&byte| u32::from(byte)).sum();
    header[148..155].copy_from_slice(format!("{sum:06o}\0").as_bytes());
    header
}

#[test]
fn a_changed_byte_is_refused_with_the_name_of_its_part() {
    let user = User::new();
    user.trust(&["author"], "");
    user.sign("author");
    user.verify().exits(0);
    user.write("mine.toml", pipeline(BUNDLE, ""));
    let sound = user.bytes(BUNDLE);
    for (text, message) in [
        ("a bad moment", "`tour.wasm` was altered"),
        ("loud = shout", "`words.toml` was altered"),
        (ASSET, "`notes/a.txt` was altered"),
        ("Apache-2.0\",\"description", "the manifest was altered"),
        ("image.title", "the OCI manifest was altered"),
        ("trusted comment: words", "a signature was altered"),
        ("signature.v1+minisign", "the list of signatures was altered"),
        ("latest\"}", "`index.json` was altered"),
        ("imageLayoutVersion", "`oci-layout` was altered"),
        ("blobs/sha256/", "a header of its archive was altered"),
    ] {
        let mut changed = sound.clone();
        changed[find(&sound, text)] ^= 1;
        user.write(BUNDLE, changed);
        user.verify().exits(1).says(message);
        user.refuses("mine.toml --trust trust.toml").says(message);
    }
}

#[test]
fn no_byte_of_a_bundle_can_change_unnoticed() {
    let user = User::new();
    user.write("bundle.toml", RECIPE.replace("\"tour.wasm\"", ""));
    user.sh("bundle pack").exits(0);
    user.sign("author");
    let sound = user.bytes(BUNDLE);
    Bundle::from_bytes(sound.clone()).unwrap();
    for position in 0..sound.len() {
        let mut changed = sound.clone();
        changed[position] ^= 1;
        assert!(Bundle::from_bytes(changed).is_err(), "byte {position} was not checked");
    }
}

#[test]
fn escaping_paths_links_and_absurd_sizes_are_refused() {
    let user = User::new();
    let sound = user.bytes(BUNDLE);
    let outside = user.path("outside");
    for (entry, message) in [
        (header("../outside", b'0', 0), "the path `../outside` escapes the bundle"),
        (header(outside.to_str().unwrap(), b'0', 0), "escapes the bundle"),
        (header("blobs/link", b'2', 0), "`blobs/link` is a link"),
        (header("huge", b'0', 7 << 30), "`huge` is too large"),
        (header("long", b'0', 1 << 29), "cut short in `long`"),
        (header("tour.cwasm", b'0', 0), "`tour.cwasm`, which is no part of the bundle"),
        (header("index.json", b'0', 0), "`index.json` twice"),
    ] {
        user.write(BUNDLE, [entry, sound.clone()].concat());
        user.sh(&format!("bundle unpack {BUNDLE} parts")).exits(1).says(message);
        user.refuses(BUNDLE).says(message);
        assert!(!user.path("parts").exists() && !outside.exists());
    }
    std::fs::File::create(user.path(BUNDLE)).unwrap().set_len(1 << 36).unwrap();
    user.sh(&format!("bundle inspect {BUNDLE}")).exits(1).says("is too large");
}

/// Rewrites the text of a bundle, and then each digest, as someone with their own packer could.
fn forge(archive: &[u8], from: &str, to: &str) -> Vec<u8> {
    assert_eq!(from.len(), to.len());
    let mut entries = Vec::new();
    let mut rest = archive;
    while rest[0] != 0 {
        let field = |range| str::from_utf8(range).unwrap().trim_end_matches('\0');
        let size = usize::from_str_radix(field(&rest[124..135]), 8).unwrap();
        let text = str::from_utf8(&rest[512..][..size]).unwrap().replace(from, to);
        entries.push((field(&rest[..100]).to_owned(), text));
        rest = &rest[512 + size.next_multiple_of(512)..];
    }
    while let Some((old, new)) = entries.iter().find_map(|(path, text)| {
        let (old, new) = (path.strip_prefix("blobs/sha256/")?, Digest::of(text.as_bytes()).hex());
        (old != new).then(|| (old.to_owned(), new))
    }) {
        for (path, text) in &mut entries {
            (*path, *text) = (path.replace(&old, &new), text.replace(&old, &new));
        }
    }
    let mut forged = Vec::new();
    for (path, text) in entries {
        forged.extend([header(&path, b'0', text.len() as u64), text.into_bytes()].concat());
        forged.resize(forged.len().next_multiple_of(512), 0);
    }
    forged
}

#[test]
fn a_manifest_cannot_name_a_file_outside_the_bundle() {
    let user = User::new();
    user.write("bundle.toml", RECIPE.replace("\"tour.wasm\"", ""));
    user.sh("bundle pack").exits(0);
    let sound = user.bytes(BUNDLE);
    user.write(BUNDLE, forge(&sound, "notes/a.txt", "other/b.txt"));
    user.sh(&format!("bundle inspect {BUNDLE}")).exits(0);
    user.write(BUNDLE, forge(&sound, "notes/a.txt", "../../a.txt"));
    user.sh(&format!("bundle unpack {BUNDLE} parts")).exits(1).says("`../../a.txt` escapes");

    user.write("bundle.toml", RECIPE.replace("\"notes\"", "\"../notes\""));
    user.sh("bundle pack").exits(2).says("inside the folder of bundle.toml");
}

#[test]
fn precompiled_code_is_no_component() {
    let user = User::new();
    let compiled = user.path("cache/components").read_dir().unwrap().next().unwrap().unwrap();
    std::fs::copy(compiled.path(), user.path("tour.wasm")).unwrap();
    let pretend = |_: &[u8]| Ok(Contents { stages: vec!["shout".into()], imports: Vec::new() });
    let error = rayorch_bundle::pack(&user.path("bundle.toml"), pretend).unwrap_err();
    assert!(error.to_string().contains("precompiled code is never taken"), "{error}");
}
