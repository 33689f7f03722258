//! A stage that declares that its machine cannot run it.

use rayorch_tests::cluster::Cluster;
use rayorch_tests::guest;
use rayorch_tests::process::Background;
use serde_json::{Value, json};

use super::{Probe, finish, onnx};

const RUN: [&str; 6] = ["run", "pipeline.toml", "in", "-o", "out", "--json"];

fn probe() -> (Probe, Vec<Value>) {
    // The model is unused, but a worker fetches all that its stages are granted.
    let probe = Probe::of(&onnx::doubler(), "give_up", "env = ['TROUBLE']\nbatch = 4", "");
    let numbers: Vec<_> = (0..40).map(|number| json!(number)).collect();
    probe.command(&numbers);
    (probe, numbers)
}

#[test]
fn the_run_stops_with_no_input_failed_and_can_be_resumed() {
    let (probe, numbers) = probe();
    let stopped = finish(probe.scratch.command(&RUN).env("TROUBLE", "a secret address"));
    let summary =
        stopped.exits(1).says("`probe` cannot run: the server is down, at [redacted]").json();
    assert_eq!(summary["inputs"]["failed"], 0, "{summary}");

    probe.scratch.run(&RUN).exits(0);
    assert_eq!(probe.replies(), numbers);
}

#[test]
fn in_a_cluster_the_other_workers_go_on_until_none_is_left() {
    for (sound_workers, status) in [(0, 1), (1, 0)] {
        let (probe, numbers) = probe();
        let workers = format!("--min-workers={}", sound_workers + 1);
        let cluster = Cluster::start(&probe.scratch, &[&RUN[..], &[&workers]].concat());
        let _troubled =
            Background::start(cluster.worker_command("ill", &[]).env("TROUBLE", "home"));
        let _sound = (sound_workers > 0).then(|| cluster.worker("well", &[]));
        let summary =
            cluster.coordinator.finish().exits(status).says("worker ill").says("is down").json();
        assert_eq!(summary["inputs"]["failed"], 0, "{summary}");
        if status == 0 {
            assert_eq!(probe.replies(), numbers);
        }
    }
}

#[test]
fn a_plugin_imports_only_as_much_of_the_new_version_as_it_uses() {
    let new_imports = |name| {
        let mut imports = rayorch_sandbox::imports(&std::fs::read(guest(name)).unwrap()).unwrap();
        imports.retain(|import| import.starts_with("rayorch:") && !import.ends_with("@0.1.0"));
        imports.len()
    };
    assert_eq!([new_imports("probe"), new_imports("nn-probe")], [0, 3]);
}
