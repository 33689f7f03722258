//! Bundles, from packing to running.

mod damage;
mod distribution;
mod pipelines;
pub mod registry;
mod trust;

use std::ops::Deref;
use std::process::Command;

use rayorch_tests::{Finished, Scratch, guest};

const BUNDLE: &str = "words-1.0.bundle";
const ASSET: &str = "the asset's own text";

const RECIPE: &str = r#"format = 1
name = "words"
version = "1.0"
license = "Apache-2.0"
components = ["tour.wasm"]
pipelines = ["words.toml"]
assets = ["notes"]
"#;

/// A pipeline whose one stage comes from `plugin`, with `more` in the stage's table.
fn pipeline(plugin: &str, more: &str) -> String {
    format!(
        r#"format = 1
flow = "loud = shout(file)"
source = {{ files = "*.txt", port = "file" }}
sinks.loud = {{ port = "loud", files = "{{path}}.txt" }}

[stages.shout]
plugin = "{plugin}"
{more}
"#
    )
}

/// A user with a cache, a config folder and a packed bundle of their own.
struct User(Scratch);

impl Deref for User {
    type Target = Scratch;

    fn deref(&self) -> &Scratch {
        &self.0
    }
}

impl User {
    fn new() -> Self {
        let user = Self(Scratch::new());
        user.write("tour.wasm", std::fs::read(guest("sdk-tour")).unwrap());
        user.write("words.toml", pipeline("./tour.wasm", ""));
        user.write("notes/a.txt", ASSET);
        user.write("bundle.toml", RECIPE);
        user.write("in/note.txt", "quiet");
        user.sh("bundle pack").exits(0);
        user
    }

    /// The binary, with the arguments in `line`.
    fn prepare(&self, line: &str) -> Command {
        let mut command = self.command(&line.split(' ').collect::<Vec<_>>());
        command.env("RAYORCH_CACHE", self.path("cache")).env("DOCKER_CONFIG", self.path("docker"));
        command.env("XDG_CONFIG_HOME", self.path("config")).env_remove("RAYORCH_TRUST");
        command
    }

    fn sh(&self, line: &str) -> Finished {
        self.prepare(line).output().unwrap().into()
    }

    fn bytes(&self, name: &str) -> Vec<u8> {
        std::fs::read(self.path(name)).unwrap()
    }

    fn digest(&self) -> String {
        let report = self.sh(&format!("bundle inspect {BUNDLE} --json")).exits(0).json();
        report["digest"].as_str().unwrap().to_owned()
    }

    /// Makes the key `name` if it is new, and returns its public half.
    fn key(&self, name: &str) -> String {
        if !self.path(format!("{name}.pub")).exists() {
            self.sh(&format!("bundle keygen {name} --no-password")).exits(0);
        }
        self.read(&format!("{name}.pub")).lines().last().unwrap().to_owned()
    }

    fn sign(&self, name: &str) -> Finished {
        self.key(name);
        self.sh(&format!("bundle sign {BUNDLE} --key {name}.key")).exits(0)
    }

    /// Writes trust.toml.
    fn trust(&self, keys: &[&str], settings: &str) {
        let keys: String = keys.iter().map(|it| format!("{it} = {:?}\n", self.key(it))).collect();
        self.write("trust.toml", format!("format = 1\n{settings}\n[keys]\n{keys}"));
    }

    fn verify(&self) -> Finished {
        self.sh(&format!("bundle verify {BUNDLE} --trust trust.toml"))
    }

    /// Runs a pipeline on `in`, with `arguments` after its name.
    fn start(&self, arguments: &str) -> Finished {
        std::fs::remove_dir_all(self.path("out")).ok();
        self.sh(&format!("run {arguments} in -o out"))
    }

    #[track_caller]
    fn runs(&self, arguments: &str) {
        self.start(arguments).exits(0);
        assert_eq!(self.read("out/note.txt"), "QUIET");
    }

    /// Asserts that the pipeline is refused before anything is compiled.
    #[track_caller]
    fn refuses(&self, arguments: &str) -> Finished {
        let compiled = self.path("cache/components");
        std::fs::remove_dir_all(&compiled).ok();
        let finished = self.start(arguments).exits(2);
        assert_eq!(compiled.read_dir().map_or(0, Iterator::count), 0, "a component was compiled");
        finished
    }

    fn minisign(&self, line: &str) -> Finished {
        let mut command = Command::new(crate::authoring::tools().join("minisign"));
        command.current_dir(self.path("")).args(line.split(' ')).output().unwrap().into()
    }
}
