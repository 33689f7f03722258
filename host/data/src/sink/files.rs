//! One file for each value.

use std::collections::BTreeSet;
use std::io::{self, BufWriter, ErrorKind, Write};
use std::path::{Path, PathBuf};

use cap_std::fs::File;
use rayorch_values::Value;

use super::{Delivery, Register, Template, WriteError, Writer};
use crate::input::last_part;
use crate::out::{Folder, STATE_DIR};
use crate::{Input, InputKey, Result};

/// Files are synced together, which is far cheaper, but each holds a descriptor until then.
const MOST_UNSYNCED_FILES: usize = 64;

pub(super) struct FileWriter {
    out: Folder,
    template: Template,
    unsynced: Vec<(String, File)>,
    changed_folders: BTreeSet<PathBuf>,
}

impl FileWriter {
    pub fn new(out: Folder, template: Template) -> Self {
        Self { out, template, unsynced: Vec::new(), changed_folders: BTreeSet::new() }
    }

    /// Claims `wanted`. If another input owns it, or it is the input's own file, claims `NAME~2.EXT`.
    fn claim(
        &self,
        register: &dyn Register,
        input: &Input,
        key: InputKey,
        wanted: &str,
    ) -> Result<String> {
        let dot = wanted.rfind('.').filter(|dot| *dot > wanted.len() - last_part(wanted).len());
        let (stem, extension) = wanted.split_at(dot.unwrap_or(wanted.len()));
        let mut name = wanted.to_owned();
        for number in 2.. {
            if self.out.path_of(&name) != input.location && register.claim_file(&name, key)? {
                break;
            }
            name = format!("{stem}~{number}{extension}");
        }
        Ok(name)
    }

    /// The outer error stops the run. The caller decides whether the inner one does.
    fn store(&mut self, name: &str, value: &Value) -> Result<io::Result<()>> {
        let Some(remote) = self.out.remote() else { return Ok(self.store_here(name, value)) };
        let filled = remote
            .join(name)
            .and_then(|object| Ok((object, fill(self.out.scratch_file()?, value)?)));
        match filled {
            Ok((object, file)) => self.out.upload(file, name, &object).map(Ok),
            Err(error) => Ok(Err(error)),
        }
    }

    fn store_here(&mut self, name: &str, value: &Value) -> io::Result<()> {
        let temporary = format!("{STATE_DIR}/writing");
        let file = fill(self.out.dir().create(&temporary)?, value)?;
        self.out.publish(&temporary, name)?;
        self.changed_folders.extend(Path::new(name).ancestors().skip(1).map(Path::to_owned));
        self.unsynced.push((name.to_owned(), file));
        Ok(())
    }

    fn sync_files(&mut self) -> Result<()> {
        let sync = |(name, file): (String, File)| {
            file.sync_data().map_err(|error| self.out.cannot("write", &name, error))
        };
        self.unsynced.drain(..).try_for_each(sync)
    }
}

impl Writer for FileWriter {
    fn write(&mut self, register: &dyn Register, delivery: Delivery<'_>) -> Result<(), WriteError> {
        for (ordinals, value) in &mut *delivery.rows {
            let wanted = self.template.fill(|variable| match variable {
                "path" => delivery.input.stem.clone(),
                "stem" => last_part(&delivery.input.stem).to_owned(),
                "name" => last_part(&delivery.input.name).to_owned(),
                _ => ordinals.iter().map(u32::to_string).collect::<Vec<_>>().join("-"),
            });
            let name = self.claim(register, delivery.input, delivery.key, &wanted)?;
            if let Err(error) = self.store(&name, value)? {
                if !is_about_one_file(&error) {
                    return Err(self.out.cannot("write", &name, error).into());
                }
                register.unclaim_file(&name)?;
                return Err(WriteError::Input { target: name, cause: error });
            }
            if self.unsynced.len() >= MOST_UNSYNCED_FILES {
                self.sync_files()?;
            }
        }
        Ok(())
    }

    fn sync(&mut self, _register: &dyn Register) -> Result<()> {
        self.sync_files()?;
        std::mem::take(&mut self.changed_folders)
            .iter()
            .try_for_each(|folder| self.out.sync_folder(folder))
    }
}

fn fill<W: Write>(file: W, value: &Value) -> io::Result<W> {
    let mut file = BufWriter::new(file);
    match (value.as_text().map(str::as_bytes).or_else(|| value.as_bytes()), value.as_blob()) {
        (Some(bytes), _) => file.write_all(bytes)?,
        (None, Some(blob)) => blob.write_to(&mut file)?,
        (None, None) => {
            serde_json::to_writer(&mut file, value)?;
            file.write_all(b"\n")?;
        }
    }
    file.into_inner().map_err(io::IntoInnerError::into_error)
}

/// A bad name, something in the way, or a blob whose file has changed; not a full or failing disk.
fn is_about_one_file(error: &io::Error) -> bool {
    use ErrorKind::{
        AlreadyExists, DirectoryNotEmpty, InvalidFilename, IsADirectory, NotADirectory,
    };
    error.raw_os_error().is_none()
        || matches!(
            error.kind(),
            AlreadyExists | DirectoryNotEmpty | InvalidFilename | IsADirectory | NotADirectory
        )
}
