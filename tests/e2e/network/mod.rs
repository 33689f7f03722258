//! Cluster runs across network namespaces. Whatever the fault, the outputs are the same.

mod cluster;
mod hosts;

use rustix::process::Signal;
use serde_json::Value;

use cluster::{Cluster, host};

const VICTIMS: [&str; 2] = ["reader-1", "joiner-1"];

fn losses(summary: &Value, worker: &str) -> u64 {
    summary["workers"][worker]["losses"].as_u64().unwrap()
}

/// Waits until the victims are given up and the second reader has the held page.
fn take_over(cluster: &mut Cluster) {
    for name in VICTIMS {
        cluster.wait_for_log(&format!("worker {name} was lost"), 1);
    }
    cluster.start("reader-2");
    cluster.wait_for_held_page(2);
}

fn wait_for_return(cluster: &Cluster) {
    for name in VICTIMS {
        cluster.wait_for_log(&format!("worker {name} joined"), 2);
    }
}

#[track_caller]
fn finish_after_losses(cluster: &mut Cluster) {
    let summary = cluster.finish();
    assert!(VICTIMS.iter().all(|name| losses(&summary, name) >= 1), "{summary}");
    assert!(cluster.times_read(0) >= 2, "a blob of the lost reader was not made again");
}

/// A poor network is no reason to give up a worker, or to send its blobs through the coordinator.
#[track_caller]
fn finish_without_losses(cluster: &mut Cluster) {
    let summary = cluster.finish();
    let mut workers = summary["workers"].as_object().unwrap().keys();
    assert!(workers.all(|name| losses(&summary, name) == 0), "{summary}");
    let received = |name| cluster.network.received_bytes(host(name));
    let (coordinator, joiners) =
        (received("coordinator"), received("joiner-1") + received("joiner-2"));
    assert!(
        coordinator < joiners / 10,
        "the coordinator got {coordinator} bytes, and joiners {joiners}"
    );
}

#[test]
fn workers_are_killed() {
    let Some(mut cluster) = Cluster::new() else { return };
    cluster.get_under_way();
    VICTIMS.iter().for_each(|name| cluster.kill(name));
    take_over(&mut cluster);
    finish_after_losses(&mut cluster);
}

#[test]
fn workers_are_frozen_and_thawed() {
    let Some(mut cluster) = Cluster::new() else { return };
    cluster.get_under_way();
    VICTIMS.iter().for_each(|name| cluster.process(name).signal(Signal::STOP));
    take_over(&mut cluster);
    VICTIMS.iter().for_each(|name| cluster.process(name).signal(Signal::CONT));
    wait_for_return(&cluster);
    // Only the thawed joiner is left to finish the held document.
    cluster.kill("joiner-2");
    finish_after_losses(&mut cluster);
}

#[test]
fn workers_are_cut_off_and_healed() {
    let Some(mut cluster) = Cluster::new() else { return };
    cluster.get_under_way();
    VICTIMS.iter().for_each(|name| cluster.network.cut_off(host(name)));
    take_over(&mut cluster);
    assert!(cluster.network.heal() > 0);
    wait_for_return(&cluster);
    // Only the healed reader is left to read the held page.
    cluster.kill("reader-2");
    finish_after_losses(&mut cluster);
}

#[test]
fn two_percent_of_packets_are_lost() {
    let Some(mut cluster) = Cluster::new() else { return };
    cluster.network.lose_percent(2);
    cluster.get_under_way();
    finish_without_losses(&mut cluster);
    // The pages alone are over 10,000 packets.
    let dropped = cluster.network.heal();
    assert!(dropped > 100, "only {dropped} packets were dropped");
}

#[test]
fn packets_are_delayed_by_20_ms() {
    let Some(mut cluster) = Cluster::new() else { return };
    let Some(()) = cluster.network.delay(20) else { return };
    for other in ["coordinator", "joiner-1", "joiner-2"] {
        let round_trip_ms = cluster.network.round_trip_ms(host("reader-1"), host(other));
        assert!(round_trip_ms >= 38, "{round_trip_ms} ms to {other} and back");
    }
    cluster.get_under_way();
    finish_without_losses(&mut cluster);
}

#[test]
fn the_coordinator_is_killed_and_its_workers_rejoin() {
    let Some(mut cluster) = Cluster::new() else { return };
    cluster.get_under_way();
    cluster.wait_for_a_commit();
    cluster.kill("coordinator");
    cluster.start("coordinator");
    cluster.wait_for_held_page(2);
    let summary = cluster.finish();
    assert!(summary["resumed"].as_u64().unwrap() > 0, "{summary}");
}
