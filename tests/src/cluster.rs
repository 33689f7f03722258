//! A coordinator and its workers, as processes on loopback.

use std::net::SocketAddr;

use crate::process::{Background, wait_until};
use crate::{Finished, Scratch};

pub const TOKEN: &str = "a token that only these tests know";

pub struct Cluster {
    pub coordinator: Background,
    pub address: SocketAddr,
    /// The workers' working folder. It is empty, so they cannot read the run's files from disk.
    pub elsewhere: Scratch,
}

impl Cluster {
    /// Starts `rayorch-host` with `args` and `--listen`.
    pub fn start(scratch: &Scratch, args: &[&str]) -> Self {
        let mut command = scratch.command(args);
        let mut coordinator = Background::start(
            command.args(["--listen", "127.0.0.1:0"]).env("RAYORCH_TOKEN", TOKEN),
        );
        let address =
            |log: String| log.split_once("listening on ")?.1.split_once('\n')?.0.parse().ok();
        wait_until("the coordinator listens", || {
            coordinator.has_ended() || address(coordinator.stderr()).is_some()
        });
        Self {
            address: address(coordinator.stderr()).unwrap(),
            coordinator,
            elsewhere: Scratch::new(),
        }
    }

    pub fn worker_command(&self, name: &str, flags: &[&str]) -> std::process::Command {
        let mut command = self.elsewhere.command(&[
            "worker",
            "--join",
            &self.address.to_string(),
            "--name",
            name,
        ]);
        command.args(flags).env("RAYORCH_TOKEN", TOKEN);
        command
    }

    pub fn worker(&self, name: &str, flags: &[&str]) -> Background {
        Background::start(&mut self.worker_command(name, flags))
    }

    #[track_caller]
    pub fn wait_for_log(&self, text: &str) {
        wait_until(text, || self.coordinator.stderr().contains(text));
    }
}

/// Runs `args` on a coordinator with three workers. Unless the run ends with status 1, asserts that
/// every worker exits with 0.
pub fn run_on_three(scratch: &Scratch, args: &[&str]) -> Finished {
    let cluster = Cluster::start(scratch, &[args, &["--min-workers=3"]].concat());
    let workers = ["a", "b", "c"].map(|name| cluster.worker(name, &["--cores=1"]));
    let finished = cluster.coordinator.finish();
    if finished.status != Some(1) {
        workers.into_iter().for_each(|worker| drop(worker.finish().exits(0)));
    }
    finished
}
