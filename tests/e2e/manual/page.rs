//! A page of the manual, and a reader who types what it shows.

use std::fs;
use std::process::Command;

use rayorch_tests::{Finished, Scratch, binary, checkout};

/// Commands that no test of the manual types, by how they start.
const NOT_TYPED: &[&str] = &[
    // These build the host, run the tests, fill a cache with gigabytes, or never end.
    "./x ",
    "cargo ",
    "rustup ",
    "rayorch-host setup --cuda",
    "vllm serve",
    // The tests have their own copies of the tools.
    "pip install",
    // `./x bench launchers` starts Ray and Slurm for these.
    "python rayorch_ray.py",
    "sbatch",
];

pub struct Page {
    pub text: String,
}

impl Page {
    pub fn open(path: &str) -> Self {
        Self { text: fs::read_to_string(checkout().join(path)).unwrap() }
    }

    /// Puts one of the test's own servers or files in place of the page's example.
    #[track_caller]
    pub fn replace(self, example: &str, ours: impl ToString) -> Self {
        assert!(self.text.contains(example), "the page has no {example:?}");
        Self { text: self.text.replace(example, &ours.to_string()) }
    }

    pub fn all_blocks(&self, language: &str) -> Vec<String> {
        let fenced = self.text.split("\n```").skip(1).step_by(2);
        fenced
            .filter_map(|block| {
                Some(block.strip_prefix(language)?.strip_prefix('\n')?.to_owned() + "\n")
            })
            .collect()
    }

    /// Fails if the page has gained or lost a block, so that each one is some test's.
    #[track_caller]
    pub fn blocks<const N: usize>(&self, language: &str) -> [String; N] {
        self.all_blocks(language).try_into().expect("the page has another number of blocks")
    }

    /// Types all of the page's commands.
    #[track_caller]
    pub fn follow(&self, scratch: &Scratch) -> Finished {
        type_in(scratch, &self.all_blocks("sh").concat())
    }
}

pub fn typed_lines(script: &str) -> impl Iterator<Item = &str> {
    script.lines().filter(|line| !NOT_TYPED.iter().any(|start| line.starts_with(start)))
}

pub fn shell(scratch: &Scratch, script: &str) -> Command {
    let path = crate::authoring::path_with_tools(&[binary().with_file_name("")]);
    let mut command = Command::new("bash");
    command.arg("-exc").arg(typed_lines(script).collect::<Vec<_>>().join("\n"));
    command.current_dir(scratch.path("")).env("PATH", path).env("HF_HUB_OFFLINE", "1");
    command
        .env("XDG_CONFIG_HOME", scratch.path("config"))
        .env("DOCKER_CONFIG", scratch.path("docker"));
    command
        .envs(crate::authoring::compilers_caches())
        .env("RAYORCH_KEY_PASSWORD", "typed at the prompt");
    command
}

#[track_caller]
pub fn type_in(scratch: &Scratch, script: &str) -> Finished {
    Finished::from(shell(scratch, script).output().unwrap()).exits(0)
}

/// The TOML `base` with the keys of `part` laid over it.
pub fn overlay(base: &str, part: &str) -> String {
    fn merge(base: &mut toml::Table, part: toml::Table) {
        for (key, value) in part {
            match (base.get_mut(&key), value) {
                (Some(toml::Value::Table(base)), toml::Value::Table(part)) => merge(base, part),
                (_, value) => drop(base.insert(key, value)),
            }
        }
    }
    let mut table = base.parse().unwrap();
    merge(&mut table, part.parse().unwrap());
    table.to_string()
}
