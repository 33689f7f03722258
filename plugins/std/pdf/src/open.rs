use rayorch_pdf::{Access, Document};
use rayorch_sdk::{Blob, Result};
use serde::{Deserialize, Serialize};

/// A batch interleaves the pages of several documents, so more than one stays open.
const MAX_OPEN_DOCUMENTS: usize = 8;
const MAX_OPEN_BYTES: u64 = 64 << 20;

/// A page, as `split` returns it. It carries the password and the `salvage` setting if there are
/// any, so that users configure those on `split` alone.
#[derive(Serialize, Deserialize)]
#[serde(untagged, expecting = "a page from `split`: a number counted from 1")]
pub enum PageRef {
    Number(u32),
    Guarded { number: u32, password: Option<String>, salvage: bool },
}

impl PageRef {
    pub fn number(&self) -> u32 {
        let (Self::Number(number) | Self::Guarded { number, .. }) = self;
        *number
    }

    fn access(&self) -> Access {
        match self {
            Self::Number(_) => Access::default(),
            Self::Guarded { password, salvage, .. } => {
                Access { passwords: Vec::from_iter(password.clone()), salvage: *salvage }
            }
        }
    }
}

/// A least-recently-used cache of open documents, keyed by blob id. The most recent is last.
#[derive(Default)]
pub struct OpenDocuments(Vec<(u64, Document)>);

impl OpenDocuments {
    pub fn get(&mut self, file: Blob, page: &PageRef) -> Result<&mut Document> {
        let entry = match self.0.iter().position(|(id, _)| *id == file.id()) {
            Some(index) => self.0.remove(index),
            None => {
                self.make_room(file.size());
                (file.id(), Document::open(file.read_all(), &page.access())?)
            }
        };
        Ok(&mut self.0.push_mut(entry).1)
    }

    fn make_room(&mut self, bytes: u64) {
        let held = |open: &[(u64, Document)]| {
            open.iter().map(|(_, it)| it.file_bytes() as u64).sum::<u64>()
        };
        // The byte limit never evicts the last document. Otherwise two large files that alternate
        // would evict each other at every page.
        while self.0.len() >= MAX_OPEN_DOCUMENTS
            || (self.0.len() > 1 && held(&self.0) + bytes > MAX_OPEN_BYTES)
        {
            self.0.remove(0);
        }
    }
}
