//! A plugin project: a folder with a `plugin.toml`.

use std::fs;
use std::path::{Path, PathBuf};

use serde::Deserialize;

use crate::{Error, Language, Result, embedded};

const FORMAT: u32 = 1;
/// What the templates call the project.
const PLACEHOLDER: &str = "my-plugin";

#[derive(Debug)]
pub struct Project {
    /// Absolute, since tools run inside it.
    pub(crate) folder: PathBuf,
    pub(crate) settings: Settings,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Settings {
    format: u32,
    pub name: String,
    pub lang: Language,
    /// More arguments for the compiler.
    #[serde(default)]
    pub flags: Vec<String>,
}

impl Project {
    /// Makes a working project in `folder`, which gives it its name and must be new or empty.
    pub fn create(folder: &Path, language: Language) -> Result<Self> {
        let absolute = std::path::absolute(folder).map_err(Error::io("find", folder))?;
        let name = absolute.file_name().unwrap_or_default().to_string_lossy();
        check_name(&name)?;
        if fs::read_dir(folder).is_ok_and(|mut entries| entries.next().is_some()) {
            let message = format!("{} is not empty: choose another name", folder.display());
            return Err(Error::Usage(message));
        }

        for template in ["common", &language.to_string()] {
            for (path, text) in embedded::under(&format!("sdk/templates/{template}")) {
                // The template has no dot in its name, or git would apply it to the templates.
                let path = if path == "gitignore" { ".gitignore" } else { path };
                write(&folder.join(path), &text.replace(PLACEHOLDER, &name))?;
            }
        }
        let settings = format!("format = {FORMAT}\nname = \"{name}\"\nlang = \"{language}\"\n");
        write(&folder.join("plugin.toml"), &settings)?;
        let project = Self::open(folder)?;
        project.write_sdk()?;
        Ok(project)
    }

    pub fn open(folder: &Path) -> Result<Self> {
        let path = folder.join("plugin.toml");
        if !path.exists() {
            return Err(Error::Usage(format!(
                "{} does not exist\nhelp: make a project with `rayorch-host plugin new`",
                path.display()
            )));
        }
        let text = fs::read_to_string(&path).map_err(Error::io("read", &path))?;
        let wrong = |reason| Error::Usage(format!("{}: {reason}", path.display()));
        let settings: Settings = toml::from_str(&text).map_err(|error| wrong(error.to_string()))?;
        let format = settings.format;
        if format != FORMAT {
            return Err(wrong(format!("format {format} is unknown: upgrade rayorch-host")));
        }
        check_name(&settings.name)?;
        let folder = folder.canonicalize().map_err(Error::io("find", folder))?;
        Ok(Self { folder, settings })
    }

    /// Where the build puts the component.
    pub fn component(&self) -> PathBuf {
        self.folder.join(format!("{}.wasm", self.settings.name))
    }

    /// Whether a source file has changed since the component was built.
    pub fn is_stale(&self) -> bool {
        let modified = |path: &Path| fs::metadata(path).and_then(|it| it.modified()).ok();
        let built = modified(&self.component());
        let main_file = Path::new(self.settings.lang.main_file());
        let folder = self.folder.join(main_file).with_file_name("");
        let sources = files_like(&folder, main_file).unwrap_or_default();
        sources.iter().any(|source| modified(source) > built)
    }

    /// Writes this binary's SDK and WIT to `.plugin/`, replacing those of any other version.
    pub(crate) fn write_sdk(&self) -> Result<()> {
        let top = self.folder.join(".plugin");
        let mut files = Vec::new();
        for folder in ["wit".to_owned(), format!("sdk/{}", self.settings.lang.sdk())] {
            let inside = top.join(&folder);
            files.extend(embedded::under(&folder).map(|(path, text)| (inside.join(path), text)));
        }
        // Rewriting equal files would make cargo compile them again.
        if files.iter().all(|(path, text)| fs::read(path).is_ok_and(|it| it == text.as_bytes())) {
            return Ok(());
        }
        if top.exists() {
            fs::remove_dir_all(&top).map_err(Error::io("remove", &top))?;
        }
        files.iter().try_for_each(|(path, text)| write(path, text))
    }
}

/// The files in `folder` that have the extension of `example`, sorted.
pub(crate) fn files_like(folder: &Path, example: &Path) -> Result<Vec<PathBuf>> {
    let entries = fs::read_dir(folder).map_err(Error::io("read", folder))?;
    let mut paths: Vec<_> = entries.flatten().map(|entry| entry.path()).collect();
    paths.retain(|path| path.extension() == example.extension());
    paths.sort();
    Ok(paths)
}

fn check_name(name: &str) -> Result<()> {
    let plain = |letter: char| letter.is_ascii_alphanumeric() || matches!(letter, '-' | '_');
    if name.starts_with(char::is_alphabetic) && name.chars().all(plain) {
        return Ok(());
    }
    Err(Error::Usage(format!(
        "`{name}` cannot name a plugin: start with a letter, and use letters, digits, `-` and `_`"
    )))
}

pub(crate) fn write(path: &Path, text: &str) -> Result<()> {
    let write = || fs::create_dir_all(path.with_file_name("")).and_then(|()| fs::write(path, text));
    write().map_err(Error::io("write", path))
}
