//! Downloads, from a hub on loopback and from the real one.

use std::fs;
use std::path::PathBuf;
use std::process::Command;
use std::time::Duration;

use rayorch_tests::Finished;
use serde_json::json;

use super::hub_server::{COMMIT, HubServer, sha256};
use super::{Probe, doubled, finish, integers, onnx, to_double};

struct Download {
    server: HubServer,
    probe: Probe,
}

impl Download {
    fn new(pin: &str) -> Self {
        let keys = format!("hub = 'example/doubler'\nfile = 'onnx/model.onnx'\n{pin}");
        Self { server: HubServer::start(onnx::doubler()), probe: Probe::new("compute", "", &keys) }
    }

    fn pinned() -> Self {
        Self::new(&format!("revision = '{COMMIT}'\nsha256 = '{}'", sha256(&onnx::doubler())))
    }

    fn command(&self) -> Command {
        let mut command = self.probe.command(&[to_double()]);
        let inherited = std::env::vars_os().map(|(name, _)| name);
        for name in inherited.filter(|name| {
            ["HF_", "HUGGINGFACE_", "TRANSFORMERS_"]
                .iter()
                .any(|start| name.to_string_lossy().starts_with(start))
        }) {
            command.env_remove(name);
        }
        command
            .env("HF_ENDPOINT", &self.server.endpoint)
            .env("HF_HOME", self.probe.scratch.path("hf"));
        command.env("NO_PROXY", "127.0.0.1");
        command
    }

    fn run(&self) -> Finished {
        finish(&mut self.command())
    }

    #[track_caller]
    fn succeeds(&self) -> Finished {
        let run = self.run().exits(0);
        assert_eq!(self.probe.replies(), [doubled()]);
        run
    }

    fn cached(&self, path: &str) -> PathBuf {
        self.probe.scratch.path("hf/hub/models--example--doubler").join(path)
    }

    fn ranges(&self) -> Vec<String> {
        let requests = std::mem::take(&mut self.server.state().storage_requests);
        requests
            .iter()
            .map(|request| request.headers.get("range").cloned().unwrap_or_default())
            .collect()
    }
}

#[test]
fn a_download_lands_in_the_usual_cache_and_is_not_repeated() {
    let download = Download::pinned();
    let offline = || finish(download.command().env("HF_HUB_OFFLINE", "1"));
    offline().exits(1).says("offline").says("unset HF_HUB_OFFLINE").says("--models");
    assert!(download.server.state().hub_requests.is_empty());

    download.succeeds().says("downloading example/doubler/onnx/model.onnx: 0 B of ");
    let file = download.cached(&format!("snapshots/{COMMIT}/onnx/model.onnx"));
    let blob = download.cached(&format!("blobs/{}", sha256(&onnx::doubler())));
    assert_eq!(file.canonicalize().unwrap(), blob.canonicalize().unwrap());

    download.server.state().hub_requests.clear();
    download.succeeds();
    offline().exits(0);
    assert!(download.server.state().hub_requests.is_empty());

    fs::write(blob, "damaged").unwrap();
    offline().exits(1).says("wrong SHA-256");
    download.succeeds();
}

#[test]
fn a_branch_needs_a_checksum() {
    Download::new("revision = 'main'").run().exits(2).says("pin the model");
    let download = Download::new(&format!("sha256 = '{}'", sha256(&onnx::doubler())));
    download.succeeds();
    assert_eq!(fs::read_to_string(download.cached("refs/main")).unwrap(), COMMIT);
    finish(download.command().env("HF_HUB_OFFLINE", "1")).exits(0);
}

#[test]
fn a_broken_connection_resumes_within_the_run() {
    let download = Download::pinned();
    download.server.state().breaks_after = Some(onnx::doubler().len() / 2 + 1);
    download.server.state().refusals = vec![503];
    download.succeeds();
    assert_eq!(
        download.ranges(),
        [String::new(), format!("bytes={}-", onnx::doubler().len() / 2 + 1)]
    );
}

#[test]
fn the_next_run_resumes_what_the_last_one_left() {
    let download = Download::pinned();
    download.server.state().breaks_at = Some(30);
    download.run().exits(1).says("cannot download onnx/model.onnx").says("run again to resume");
    download.ranges();
    download.server.state().breaks_at = None;
    download.succeeds();
    assert_eq!(download.ranges(), ["bytes=30-"]);
}

#[test]
fn leftovers_that_cannot_be_continued_are_replaced() {
    for ignores_ranges in [false, true] {
        let download = Download::pinned();
        download.server.state().ignores_ranges = ignores_ranges;
        let partial = download.cached(&format!("blobs/{}.incomplete", sha256(&onnx::doubler())));
        download.probe.scratch.write(partial, "wrong bytes");
        download.succeeds();
    }
}

#[test]
fn a_file_with_the_wrong_checksum_is_not_kept() {
    let wrongly_pinned = Download::new(&format!("sha256 = '{}'", "0".repeat(64)));
    let altered_on_the_way = Download::new(&format!("revision = '{COMMIT}'"));
    altered_on_the_way.server.state().substitute = Some(vec![0; onnx::doubler().len()]);
    for download in [wrongly_pinned, altered_on_the_way] {
        download.run().exits(1).says("its SHA-256 is");
        assert_eq!(fs::read_dir(download.cached("blobs")).unwrap().count(), 0);
    }
}

#[test]
fn refusals_say_what_to_check_and_the_token_goes_only_to_the_hub() {
    let download = Download::pinned();
    download.server.state().refusals = vec![404, 401];
    download.run().exits(1).says("401").says("HF_TOKEN");
    download.run().exits(1).says("404").says("check `hub`, `revision`, `file`");

    let run = finish(download.command().env("HF_TOKEN", "hf_made_up")).exits(0);
    assert!(!run.stderr.contains("hf_made_up"));
    let state = download.server.state();
    assert_eq!(state.hub_requests.last().unwrap().headers["authorization"], "Bearer hf_made_up");
    assert!(!state.storage_requests[0].headers.contains_key("authorization"));
}

#[test]
fn a_rate_limit_is_waited_out_unless_it_is_too_long() {
    let download = Download::pinned();
    let limit = |count, headers| {
        let mut state = download.server.state();
        (state.refusals, state.refusal_headers) = (vec![429; count], headers);
    };
    limit(1, "retry-after: 86400\r\n");
    download.run().exits(1).says("asks to wait 86400 s").says("HF_TOKEN");

    // More refusals than any other fault is allowed.
    limit(4, "ratelimit: \"resolvers\";r=0;t=0\r\n");
    let run = download.succeeds();
    assert_eq!(run.stderr.matches("429 Too Many Requests; trying again in 1 s").count(), 4);
}

#[test]
fn a_slow_download_does_not_time_the_stage_out() {
    let download = Download::pinned();
    download.server.state().delay = Duration::from_secs(3);
    finish(download.command().args([
        "--set",
        "stages.probe.timeout=1s",
        "--set",
        "stages.probe.retries=0",
    ]))
    .exits(0);
    assert_eq!(download.probe.replies(), [doubled()]);
}

#[test]
fn minilm_comes_from_the_real_hub_and_takes_token_ids() {
    let keys = "hub = 'Xenova/all-MiniLM-L6-v2'\nfile = 'onnx/model.onnx'\nassets = ['tokenizer.json']\n\
                revision = '751bff37182d3f1213fa05d7196b954e230abad9'\n\
                sha256 = '759c3cd2b7fe7e93933ad23c4c9181b7396442a2ed746ec7c1d46192c469c46e'";
    let probe = Probe::new("compute", "", keys);
    let request = |word| {
        let row = |name, values: [i64; 3]| integers(name, &[1, 3], &values);
        json!({ "inputs": [row("input_ids", [101, word, 102]), row("attention_mask", [1; 3]), row("token_type_ids", [0; 3])] })
    };
    let [dog, puppy, tax] = [3899, 17022, 4171];
    let words: Vec<Vec<f32>> = (probe.ask(&[dog, puppy, tax].map(request)).iter())
        .map(|reply| {
            assert_eq!(reply[0][2], json!([1, 3, 384]));
            let bytes: Vec<u8> = serde_json::from_value(reply[0][3].clone()).unwrap();
            bytes.as_chunks().0[384..768].iter().map(|&value| f32::from_le_bytes(value)).collect()
        })
        .collect();
    let dot = |a: usize, b: usize| words[a].iter().zip(&words[b]).map(|(x, y)| x * y).sum::<f32>();
    let likeness = |a, b| dot(a, b) / (dot(a, a) * dot(b, b)).sqrt();
    assert!(likeness(0, 1) > likeness(0, 2) + 0.2, "{} and {}", likeness(0, 1), likeness(0, 2));
}
