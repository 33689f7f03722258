//! Each fault and limit fails its own input alone, and leaves the host's memory bounded.

use std::fs::{self, File};
use std::thread;
use std::time::Duration;

use rayorch_tests::Finished;

use super::trial::{Trial, Verdict};

/// The orders below ask for gigabytes.
const HOST_MEMORY_KIB: u64 = 400 << 10;

/// Puts `order` among healthy orders that share its batch, and expects it alone to fail.
#[track_caller]
fn check(settings: &str, order: &str, cause: &str) -> Verdict {
    let orders = ["echo 0", "echo 1", "echo 2", order, "echo 4", "echo 5", "echo 6", "echo 7"];
    let (verdict, peak_kib) = run_watching_memory(Trial::new(settings, &orders));
    verdict.failed(3, cause);
    for healthy in (0..8).filter(|&index| index != 3) {
        verdict.answered(healthy, &healthy.to_string());
    }
    assert_eq!(verdict.finished.status, Some(3));
    assert!(peak_kib < HOST_MEMORY_KIB, "the host reached {peak_kib} KiB");
    verdict
}

/// Also gives the highest resident size that Linux reported, or 0 on other systems.
fn run_watching_memory(mut trial: Trial) -> (Verdict, u64) {
    let [stdout, stderr] = ["stdout", "stderr"].map(|name| File::create(trial.scratch.path(name)));
    trial.command.args(["--memory", "128MiB"]).stdout(stdout.unwrap()).stderr(stderr.unwrap());
    let mut child = trial.command.spawn().unwrap();
    let mut peak_kib = 0;
    while child.try_wait().unwrap().is_none() {
        let status = fs::read_to_string(format!("/proc/{}/status", child.id())).unwrap_or_default();
        let reading = status.lines().find_map(|line| line.strip_prefix("VmHWM:"));
        let reading = reading.map(|kib| kib.trim_end_matches("kB").trim().parse().unwrap());
        peak_kib = peak_kib.max(reading.unwrap_or(0));
        thread::sleep(Duration::from_millis(2));
    }
    assert!(peak_kib > 0 || !cfg!(target_os = "linux"));
    let [stdout, stderr] = ["stdout", "stderr"].map(|name| trial.scratch.read(name));
    let finished = Finished { status: child.wait().unwrap().code(), stdout, stderr };
    (trial.verdict(finished), peak_kib)
}

#[test]
fn a_panic_carries_its_message() {
    let verdict = check("", "panic page 7 is torn", "page 7 is torn");
    assert!(verdict.causes[&3].contains("the stage panicked at "), "{verdict:#?}");
    // Alone, the culprit would account for two retries: the rest show that it had batch-mates.
    let counts = &verdict.finished.json()["calls"]["obey"];
    assert!(counts["retries"].as_u64() > Some(2), "{counts}");
}

#[test]
fn a_long_panic_message_is_cut_short() {
    let verdict = check("", "panic-at-length 50000", "start and on");
    assert!(verdict.causes[&3].len() < 2200);
}

#[test]
fn a_message_cannot_control_the_terminal() {
    let verdict = check("", "fail-record \u{1b}[2Jgone", "\u{fffd}[2Jgone");
    assert!(!verdict.finished.stderr.contains('\u{1b}'));
}

#[test]
fn a_trap_or_an_exit() {
    check("", "abort goodbye", "`unreachable` instruction executed; its last output was: goodbye");
    check("", "exit", "exited with status 1");
}

#[test]
fn an_error_return() {
    check("", "error not today", "not today");
}

#[test]
fn an_endless_loop() {
    check("timeout = '1s'\nretries = 0", "spin", "timed out after 1s");
}

#[test]
fn a_sleep_past_the_deadline() {
    check("timeout = '1s'\nretries = 0", "sleep 86400000", "timed out after 1s");
}

#[test]
fn a_stack_overflow() {
    check("", "recurse", "overflowed its stack");
    check("", "recurse-with-buffers", "stack overflow");
}

#[test]
fn memory_over_the_limit() {
    check("memory = '64MiB'", "allocate-mib 3000", "memory limit of 64 MiB");
}

#[test]
fn a_wrong_number_of_results() {
    check("", "outcomes 0", "0 outcomes for a batch of 1");
    check("", "outcomes 2", "2 outcomes for a batch of 1");
    check("", "values 2", "2 values but declares 1");
}

#[test]
fn malformed_cbor() {
    check("", "cbor 8201", "output `answer`: malformed CBOR");
    check("", "cbor 9bffffffffffffffff", "malformed CBOR");
}

#[test]
fn a_wrong_shape() {
    check("", "cbor f5", "declared as a list but is a boolean");
}

#[test]
fn a_foreign_blob_id() {
    check("", "cbor 81d9726201", "names blob 1, which was neither received nor written");
    check("", "read-blob 1", "used blob 1, which was neither received nor written");
}

#[test]
fn a_value_over_the_size_limit() {
    check("limits.value_bytes = '1KiB'", "text 2000", "limits.value_bytes");
}

#[test]
fn a_value_nested_too_deep() {
    check("", "nest 1000000", "more than 128 deep (`limits.depth`)");
    check("limits.depth = 3", "nest 4", "more than 3 deep");
}

#[test]
fn too_many_children() {
    check("limits.children = 100", "children 101", "children");
}

#[test]
fn too_many_blob_bytes() {
    check("limits.blob_bytes = '8MiB'", "write-mib 100000", "more than 8 MiB of blobs");
}

#[test]
fn blobs_within_their_limit_spill_instead_of_filling_memory() {
    let (verdict, peak_kib) = run_watching_memory(Trial::new("", &["write-mib 600"]));
    verdict.answered(0, "");
    assert!(peak_kib < HOST_MEMORY_KIB, "the host reached {peak_kib} KiB");
}

#[test]
fn too_much_output() {
    for verb in ["log", "print", "print-unbroken"] {
        let order = format!("{verb} 1000000000");
        let verdict = check("limits.log_bytes = '1KiB'", &order, "logged more than 1 KiB");
        assert!(verdict.finished.stderr.len() < 50_000);
    }
}

#[test]
fn use_up_to_each_limit_is_allowed() {
    let settings = "memory = '64MiB'\n\
                    limits = { children = 100, depth = 3, blob_bytes = '8MiB', log_bytes = '1KiB' }";
    let orders = ["allocate-mib 40", "children 100", "nest 3", "write-mib 8", "log 2", "print 2"];
    let verdict = Trial::new(settings, &orders).run();
    assert_eq!(verdict.answers.len(), orders.len(), "{verdict:#?}");
    verdict.finished.exits(0).says("obey: logged line 1").says("obey: printed line 1");
}
