//! Resuming a run that was cut short by a signal, a kill or a full disk.

use std::process::Command;
use std::time::Duration;

use rayorch_tests::Scratch;
use rayorch_tests::probe::{
    self, assert_outputs, document, pages_read, set_documents, take_batches,
};
use rayorch_tests::process::{Background, wait_until};
use rustix::process::Signal;
use serde_json::{Value, json};

/// How many times a fault is tried: a few here, and a hundred in `./x bench crashes`.
fn rounds() -> u64 {
    std::env::var("RAYORCH_CRASH_ROUNDS").map_or(4, |rounds| rounds.parse().unwrap())
}

#[test]
fn a_checkpoint_saves_the_pages_before_a_crash_and_all_that_fed_them() {
    let documents = [json!({"id": "long", "pages": 50, "held_page": 48})];
    let scratch = probe::project(&documents);
    let flags = [
        "--set=stages.copy.checkpoint=true",
        "--set=stages.read.batch=1",
        "--set=stages.read.replicas=1",
    ];
    let run = probe::start(&scratch, &flags);
    let saved =
        || rayorch_engine::Ledger::open(scratch.path("out")).and_then(|ledger| ledger.account());
    wait_until("48 pages are saved", || saved().is_ok_and(|account| account.checkpoints == 48));
    run.signal(Signal::KILL);
    run.finish();
    assert!(scratch.run(&["status", "out"]).stdout.contains("cut short"));

    take_batches(&scratch);
    scratch.write("probe/go", "");
    assert_eq!(probe::run(&scratch, &flags).exits(0).json()["calls"]["copy"]["recalled"], 48);
    assert_eq!(pages_read(&scratch), ["long:48", "long:49"]);
    assert_outputs(&scratch, &documents);
    assert_eq!(saved().unwrap().checkpoints, 0);
}

#[test]
fn a_signal_stops_a_run_and_a_second_run_is_kept_out() {
    for signal in [Signal::INT, Signal::TERM] {
        let documents = [document("a", 1), json!({"id": "b", "pages": 1, "held_page": 0})];
        let scratch = probe::project(&documents);
        let run =
            probe::start(&scratch, &["--set=stages.read.batch=1", "--set=stages.read.replicas=2"]);
        wait_until("the first is written", || scratch.path("out/in/1.txt").exists());
        probe::run(&scratch, &[]).exits(1).says("another run is writing");
        assert!(scratch.run(&["status", "out"]).stdout.contains("in progress"));
        run.signal(signal);
        assert_eq!(
            run.finish().exits(1).says("run the same command again").json()["inputs"]["done"],
            1
        );
        scratch.write("probe/go", "");
        assert_eq!(probe::run(&scratch, &[]).exits(0).json()["resumed"], 1);
        assert_outputs(&scratch, &documents);
    }
}

fn corpus(rng: &mut fastrand::Rng, edition: &str) -> Vec<Value> {
    let document = |number| {
        let id = format!("{}{number}", if number % 3 == 0 { edition } else { "d" });
        json!({"id": id, "pages": rng.u64(..12), "page_ms": 1, "bad_page": (number % 25 == 7).then_some(0)})
    };
    let mut documents: Vec<_> = (0..120).map(document).collect();
    documents
        .iter_mut()
        .filter(|document| !document["bad_page"].is_null())
        .for_each(|bad| bad["pages"] = json!(3));
    documents
}

/// Half of the rounds replace earlier results, so that kills also fall on the rewriting of shards.
#[test]
fn crash_by_sigkill_loses_and_doubles_nothing() {
    let mut kills = 0;
    for seed in 0..rounds() {
        let mut rng = fastrand::Rng::with_seed(seed);
        let flags = ["--set=sinks.rows.shard_rows=25", "--set=stages.read.checkpoint=true"];
        let flags = &flags[..rng.usize(1..=2)];
        let scratch = probe::project(&corpus(&mut rng.clone(), "old"));
        if seed % 2 == 1 {
            probe::run(&scratch, flags).exits(3);
        }
        let documents = corpus(&mut rng, "new");
        set_documents(&scratch, &documents);
        // The first kill is early enough to be sure of hitting; the later ones may be too late.
        for longest_ms in [100, 400, 300] {
            let mut run = probe::start(&scratch, flags);
            std::thread::sleep(Duration::from_millis(rng.u64(..longest_ms)));
            kills += u64::from(!run.has_ended());
        }
        let summary = probe::run(&scratch, flags).exits(3).json();
        assert_eq!(
            summary["inputs"],
            json!({"total": 120, "done": 115, "dropped": 0, "failed": 5}),
            "seed {seed}"
        );
        assert_outputs(&scratch, &documents);
        assert_eq!(scratch.rows("out/failures.jsonl").len(), 5, "seed {seed}");
    }
    println!("{} runs, {kills} kills", rounds());
    assert!(kills >= rounds() / 2, "only {kills} kills hit");
}

/// A small tmpfs, which only this test's processes can see.
struct SmallDisk {
    _holder: Background,
    pid: String,
}

impl SmallDisk {
    fn mount(scratch: &Scratch, kib: u64) -> Option<Self> {
        std::fs::create_dir(scratch.path("disk")).unwrap();
        let script = "mount -t tmpfs -o size=8m none disk && head -c $1 /dev/zero >disk/filler && echo $$ >pid.new && mv pid.new pid && exec sleep 600";
        let filler = ((8192 - kib) << 10).to_string();
        let mut command = Command::new("unshare");
        command.args(["--user", "--map-root-user", "--mount", "sh", "-c", script, "sh", &filler]);
        let mut holder = Background::start(command.current_dir(scratch.path("")));
        wait_until("the disk is mounted or refused", || {
            scratch.path("pid").exists() || holder.has_ended()
        });
        (!holder.has_ended())
            .then(|| Self { _holder: holder, pid: scratch.read("pid").trim().to_owned() })
    }

    fn shell(&self, script: &str, arguments: &[&str]) -> rayorch_tests::Finished {
        let mut command = Command::new("nsenter");
        command.args([
            "--target",
            &self.pid,
            "--user",
            "--mount",
            "--preserve-credentials",
            "--wd",
            "sh",
            "-c",
            script,
        ]);
        command.args(arguments).output().unwrap().into()
    }
}

#[test]
fn crash_by_a_full_disk_loses_and_doubles_nothing() {
    for seed in 0..rounds() {
        let mut rng = fastrand::Rng::with_seed(seed);
        let documents = corpus(&mut rng, "d");
        let scratch = probe::project(&documents);
        let Some(disk) = SmallDisk::mount(&scratch, rng.u64(..560)) else {
            assert!(std::env::var_os("CI").is_none(), "CI must be able to mount a tmpfs");
            return eprintln!("skipped: this user cannot mount a tmpfs");
        };
        let binary = rayorch_tests::binary();
        let run = || {
            disk.shell(
                "\"$0\" run pipeline.toml in.jsonl -o disk/out --set sinks.rows.shard_rows=25",
                &[binary.to_str().unwrap()],
            )
        };
        let stopped = run().exits(1);
        assert!(
            ["No space left", "disk is full"].iter().any(|cause| stopped.stderr.contains(cause)),
            "{stopped:?}"
        );
        disk.shell("rm disk/filler", &[]).exits(0);
        run().exits(3);
        disk.shell("cp -r disk/out out", &[]).exits(0);
        assert_outputs(&scratch, &documents);
        assert_eq!(scratch.rows("out/failures.jsonl").len(), 5, "seed {seed}");
    }
}
