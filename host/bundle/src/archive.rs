//! The bundle file: an OCI image layout in an uncompressed tar archive.
//!
//! The archive is read in memory. It is refused if it holds anything but the bundle and its
//! signatures, even in its padding.

use std::collections::BTreeMap;
use std::path::Path;

use bytes::Bytes;

use crate::bundle::Artifact;
use crate::error::{Result, ensure, error};
use crate::oci::{self, Descriptor, Index, MAX_BUNDLE_BYTES, MAX_FILES};
use crate::{Bundle, Digest, files};

/// Leaves room for headers, manifests and signatures.
const MAX_ARCHIVE_BYTES: u64 = MAX_BUNDLE_BYTES + (32 << 20);
const BLOCK: usize = 512;
const INDEX: &str = "index.json";

type Entries = BTreeMap<String, Bytes>;

fn blob_path(digest: Digest) -> String {
    format!("blobs/sha256/{}", digest.hex())
}

fn layout(bundle: &Bundle) -> Result<Entries> {
    let mut entries = Entries::new();
    let mut manifests = Vec::new();
    let mut add = |artifact: &Artifact, tag: &str| {
        let root = Descriptor::of(oci::IMAGE_MANIFEST, &artifact.root).with(oci::REF_NAME, tag);
        entries.insert(blob_path(root.digest), artifact.root.clone());
        entries.extend(artifact.blobs.iter().map(|(&it, bytes)| (blob_path(it), bytes.clone())));
        manifests.push(root);
    };
    add(&bundle.artifact, "latest");
    if let Some(signatures) = bundle.signatures_artifact()? {
        add(&signatures, &bundle.signatures_tag());
    }
    let index = Index { schema_version: 2, media_type: oci::IMAGE_INDEX.to_owned(), manifests };
    entries.insert(INDEX.to_owned(), oci::to_json(&index)?.into());
    entries.insert("oci-layout".to_owned(), r#"{"imageLayoutVersion":"1.0.0"}"#.into());
    Ok(entries)
}

impl Bundle {
    pub fn open(path: &Path) -> Result<Self> {
        let bytes = files::read(path, MAX_ARCHIVE_BYTES)?;
        Self::from_bytes(bytes).map_err(|error| error.about(path.display()))
    }

    pub fn save(&self, path: &Path) -> Result<()> {
        files::replace(path, &self.to_bytes()?)
    }

    /// The same contents and signatures always give the same bytes.
    pub fn to_bytes(&self) -> Result<Vec<u8>> {
        let entries = layout(self)?;
        let write = || {
            let mut archive = tar::Builder::new(Vec::new());
            for (path, bytes) in &entries {
                let mut header = tar::Header::new_ustar();
                header.set_entry_type(tar::EntryType::Regular);
                header.set_size(bytes.len() as u64);
                header.set_mode(0o644);
                header.set_uid(0);
                header.set_gid(0);
                header.set_mtime(0);
                archive.append_data(&mut header, path, &bytes[..])?;
            }
            archive.into_inner()
        };
        write().map_err(|error| error!(Io, "cannot write the archive: {error}"))
    }

    pub fn from_bytes(archive: impl Into<Bytes>) -> Result<Self> {
        let entries = entries(&archive.into())?;
        let entry = |path: &str| {
            entries.get(path).cloned().ok_or_else(|| error!(Damaged, "the archive lacks `{path}`"))
        };
        let artifact = |root: &Descriptor, part: &str| {
            let bytes = entry(&blob_path(root.digest)).map_err(|error| error.about(INDEX))?;
            root.check(part, &bytes)?;
            Artifact::gather(bytes, |blob| entry(&blob_path(blob.digest)))
        };

        let index: Index = oci::from_json(INDEX, &entry(INDEX)?)?;
        let root =
            index.manifests.first().ok_or_else(|| error!(Damaged, "{INDEX} lists nothing"))?;
        let mut bundle = Self::new(artifact(root, "the OCI manifest")?)?;
        if let Some(signatures) = index.manifests.get(1) {
            bundle.attach_all(&artifact(signatures, "the list of signatures")?)?;
        }

        let expected = layout(&bundle)?;
        // No digest covers these two files, so compare them with what we would have written.
        for path in [INDEX, "oci-layout"] {
            ensure!(expected.get(path) == Some(&entry(path)?), Damaged, "`{path}` was altered");
        }
        if let Some(stray) = entries.keys().find(|path| !expected.contains_key(*path)) {
            return Err(error!(
                Damaged,
                "the archive holds `{stray}`, which is no part of the bundle"
            ));
        }
        Ok(bundle)
    }
}

fn entries(archive: &Bytes) -> Result<Entries> {
    ensure!(!archive.starts_with(b"\0asm"), Usage, "this is a component, not a bundle");
    // The library's own message would quote the damaged header.
    let damaged = |_| error!(Damaged, "this is no bundle, or a header of its archive was altered");
    let mut reader = tar::Archive::new(&archive[..]);
    let mut entries = Entries::new();
    let mut end = 0;
    for entry in reader.entries().map_err(damaged)?.raw(true) {
        let entry = entry.map_err(damaged)?;
        let path = String::from_utf8_lossy(&entry.path_bytes()).into_owned();
        let (start, size) = (entry.raw_file_position() as usize, entry.size());
        ensure!(
            size <= MAX_BUNDLE_BYTES,
            Damaged,
            "`{path}` is too large: it claims {size} bytes, and the limit is {MAX_BUNDLE_BYTES}"
        );
        check_padding(archive.get(end..start.saturating_sub(BLOCK)))?;
        end = start + size as usize;
        ensure!(end <= archive.len(), Damaged, "the archive is cut short in `{path}`");

        let kind = entry.header().entry_type();
        if kind.is_dir() && size == 0 {
            continue;
        }
        let path = path.strip_prefix("./").unwrap_or(&path);
        files::check_inner_path(path)?;
        ensure!(kind.is_file(), Damaged, "`{path}` is a link or other special entry, not a file");
        ensure!(entries.len() < 2 * MAX_FILES, Damaged, "the archive holds too many files");
        let repeated = entries.insert(path.to_owned(), archive.slice(start..end)).is_some();
        ensure!(!repeated, Damaged, "the archive holds `{path}` twice");
    }
    check_padding(archive.get(end..))?;
    Ok(entries)
}

fn check_padding(padding: Option<&[u8]>) -> Result<()> {
    let blank = padding.is_some_and(|padding| padding.iter().all(|&byte| byte == 0));
    ensure!(blank, Damaged, "the archive was altered: it holds data outside its files");
    Ok(())
}
