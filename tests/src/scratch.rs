//! A temporary folder in which a test runs the binary as a user would.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Command, Output};

use serde_json::Value;

pub struct Scratch(tempfile::TempDir);

impl Default for Scratch {
    fn default() -> Self {
        Self::new()
    }
}

impl Scratch {
    pub fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    pub fn path(&self, name: impl AsRef<Path>) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: impl AsRef<Path>, contents: impl AsRef<[u8]>) -> PathBuf {
        let path = self.path(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(&path, contents).unwrap();
        path
    }

    /// Copies a file or a folder to `name`, without what builds leave in a plugin project.
    pub fn copy(&self, from: impl AsRef<Path>, name: impl AsRef<Path>) {
        let (from, name) = (from.as_ref(), name.as_ref());
        if from.is_file() {
            self.write(name, fs::read(from).unwrap());
        } else if !["target", "node_modules", ".plugin"].iter().any(|built| from.ends_with(built)) {
            for entry in fs::read_dir(from).unwrap().map(Result::unwrap) {
                self.copy(entry.path(), name.join(entry.file_name()));
            }
        }
    }

    /// Makes the guest crate `name` available here as `NAME.wasm`.
    pub fn link_guest(&self, name: &str) {
        std::os::unix::fs::symlink(crate::guest(name), self.path(format!("{name}.wasm"))).unwrap();
    }

    pub fn read(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap_or_else(|error| panic!("{name}: {error}"))
    }

    /// The rows of one JSON Lines file.
    pub fn rows(&self, name: &str) -> Vec<Value> {
        self.read(name).lines().map(|line| serde_json::from_str(line).unwrap()).collect()
    }

    /// The rows of every JSON Lines shard in `folder`, in shard order.
    pub fn shard_rows(&self, folder: &str) -> Vec<Value> {
        let Ok(entries) = fs::read_dir(self.path(folder)) else { return Vec::new() };
        let mut names: Vec<_> = entries.map(|entry| entry.unwrap().file_name()).collect();
        names.sort();
        names.iter().flat_map(|name| self.rows(&format!("{folder}/{}", name.display()))).collect()
    }

    /// The binary with `args`, set to start in this folder.
    pub fn command(&self, args: &[&str]) -> Command {
        let mut command = Command::new(crate::binary());
        command.current_dir(self.0.path()).args(args).env("NO_COLOR", "1").env_remove("RUST_LOG");
        command
    }

    pub fn run(&self, args: &[&str]) -> Finished {
        self.command(args).output().unwrap().into()
    }
}

/// The exit status and output of a process that has ended.
#[derive(Debug)]
pub struct Finished {
    pub status: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

impl From<Output> for Finished {
    fn from(output: Output) -> Self {
        Self {
            status: output.status.code(),
            stdout: String::from_utf8_lossy(&output.stdout).into_owned(),
            stderr: String::from_utf8_lossy(&output.stderr).into_owned(),
        }
    }
}

impl Finished {
    #[track_caller]
    pub fn exits(self, status: i32) -> Self {
        assert_eq!(self.status, Some(status), "stdout: {}\nstderr: {}", self.stdout, self.stderr);
        self
    }

    /// Asserts that stderr holds `text`.
    #[track_caller]
    pub fn says(self, text: &str) -> Self {
        assert!(self.stderr.contains(text), "no {text:?} in:\n{}", self.stderr);
        self
    }

    #[track_caller]
    pub fn json(&self) -> Value {
        serde_json::from_str(&self.stdout).unwrap_or_else(|error| panic!("{error}: {self:?}"))
    }
}
