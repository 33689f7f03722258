//! `std:served#ask` with servers that start late, stop, restart, fill up or come in pairs.

use std::net::SocketAddr;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, Barrier};
use std::time::Duration;

use rayorch_tests::Scratch;
use rayorch_tests::cluster::Cluster;
use rayorch_tests::process::{Background, wait_until};

use super::assert_fails;
use super::server::{Port, Reply, Request, Server};

const RUN: [&str; 6] = ["run", "ask.toml", "rows.jsonl", "-o", "out", "--json"];

/// A pipeline that asks about the numbers below `count`. It has no retries to hide behind.
fn asking(count: usize, servers: &[SocketAddr]) -> Scratch {
    let scratch = Scratch::new();
    let urls: Vec<_> = servers.iter().map(|address| format!("http://{address}")).collect();
    let pipeline = format!(
        r#"format = 1
        flow = "reply = ask(row)"
        source = {{ jsonl = "*.jsonl", port = "row" }}
        sinks.reply.jsonl = "replies.jsonl"
        [stages.ask]
        plugin = "std:served"
        hosts = ["127.0.0.1"]
        env = ["OPENAI_API_KEY"]
        replicas = 1
        batch = 16
        retries = 0
        config.url = {urls:?}"#
    );
    scratch.write("ask.toml", pipeline);
    scratch.write("rows.jsonl", String::from_iter((0..count).map(|row| format!("\"{row}\"\n"))));
    scratch
}

fn question(request: &Request) -> &str {
    request.parts()[0]["text"].as_str().unwrap()
}

fn echo(_: usize, request: &Request) -> Reply {
    Reply::text(question(request))
}

/// Each row must have got the reply to its own request.
#[track_caller]
fn assert_echoed(scratch: &Scratch, count: usize) {
    let rows = scratch.rows("out/replies.jsonl");
    assert_eq!(rows.len(), count);
    for row in rows {
        let number: usize = row["value"].as_str().unwrap().parse().unwrap();
        assert_eq!(row["input"], format!("rows.jsonl:{}", number + 1));
    }
}

fn wait_for_notice(run: &Background) {
    wait_until("the run says that it waits", || run.stderr().contains("waiting up to 600 s"));
}

#[test]
fn a_server_that_is_starting_is_waited_for() {
    let port = Port::reserve();
    let scratch = asking(5, &[port.address]);
    let run = Background::start(&mut scratch.command(&RUN));
    wait_for_notice(&run);
    let _server = port.serve(|earlier, request| match earlier {
        0 => Reply::error(503, "unavailable_error", "Loading model"),
        _ => echo(earlier, request),
    });
    run.finish().exits(0).says("is up");
    assert_echoed(&scratch, 5);
}

#[test]
fn a_server_that_dies_with_requests_in_flight_and_restarts_fails_none() {
    let (port, has_died) = (Port::reserve(), Arc::new(AtomicBool::new(false)));
    let shared = has_died.clone();
    let server = port.serve(move |earlier, request| {
        if earlier < 10 {
            return echo(earlier, request);
        }
        wait_until("the server dies", || shared.load(SeqCst));
        echo(earlier, request).cut_off()
    });
    let scratch = asking(20, &[port.address]);
    let run = Background::start(&mut scratch.command(&RUN));
    wait_until("half are answered", || server.requests().len() > 10);
    drop(server);
    has_died.store(true, SeqCst);
    wait_for_notice(&run);
    let restarted = port.serve(echo);
    run.finish().exits(0);
    assert_echoed(&scratch, 20);
    assert_eq!(restarted.requests().len(), 10);
}

#[test]
fn a_server_that_stays_down_stops_the_run_and_fails_no_input() {
    let (port, loading) = (Port::reserve(), Server::start(|_, _| Reply::raw(503, "Loading")));
    let scratch = asking(3, &[port.address, loading.address()]);
    let command = [&RUN[..], &["--set=stages.ask.config.down_seconds=1"]].concat();
    let stopped = scratch.run(&command).exits(1).says("`down_seconds`");
    stopped.says(&port.address.to_string()).says("efused").says("HTTP 503: Loading");
    assert!(!scratch.path("out/failures.jsonl").exists());

    let _server = port.serve(echo);
    scratch.run(&command).exits(0);
    assert_echoed(&scratch, 3);
}

#[test]
fn a_worker_whose_server_is_down_leaves_the_work_to_others() {
    // The workers share a machine, so their keys stand for their servers.
    let server = Server::start(|earlier, request| match request.authorization.as_deref() {
        Some("Bearer unlucky") => Reply::raw(503, "Loading"),
        _ => echo(earlier, request),
    });
    let scratch = asking(40, &[server.address()]);
    let command = [&RUN[..], &["--set=stages.ask.config.down_seconds=1"]].concat();
    let cluster = Cluster::start(&scratch, &command);
    let worker =
        |name| Background::start(cluster.worker_command(name, &[]).env("OPENAI_API_KEY", name));
    let _unlucky = worker("unlucky");
    wait_until("the first worker asks", || !server.requests().is_empty());
    let _lucky = worker("lucky");
    cluster.coordinator.finish().exits(0).says("`down_seconds`");
    assert_echoed(&scratch, 40);
}

#[test]
fn a_request_that_a_live_server_fails_on_fails_alone() {
    let server = Server::start(|earlier, request| match question(request) {
        "1" => Reply::raw(500, "Internal Server Error"),
        _ => echo(earlier, request),
    });
    let scratch = asking(3, &[server.address()]);
    scratch.run(&RUN).exits(3);
    assert_fails(&scratch, "rows.jsonl:2", "HTTP 500");
    assert_echoed(&scratch, 2);
}

#[test]
fn one_instance_comes_to_have_several_requests_in_flight() {
    // The first round of requests is answered one by one, and the next two only together.
    let both = Barrier::new(2);
    let server = Server::start(move |earlier, request| {
        if ["4", "5"].contains(&question(request)) {
            both.wait();
        }
        echo(earlier, request)
    });
    let scratch = asking(1, &[server.address()]);
    scratch.write("rows.jsonl", r#"["0", "1", "2", "3", "4", "5"]"#);
    let flow = "--set=flow=reply = reduce(ask(expand(row)))";
    let command = [&RUN[..], &[flow, "--policy=fifo"]].concat();
    Background::start(&mut scratch.command(&command)).finish().exits(0);
    assert_eq!(scratch.rows("out/replies.jsonl")[0]["value"], scratch.rows("rows.jsonl")[0]);
}

#[test]
fn a_server_that_refuses_a_crowd_gets_fewer_requests() {
    let open = AtomicUsize::new(0);
    let server = Server::start(move |earlier, request| {
        let reply = if open.fetch_add(1, SeqCst) < 3 {
            std::thread::sleep(Duration::from_millis(20));
            echo(earlier, request)
        } else {
            Reply::raw(429, "Too many").header("retry-after", "0.1")
        };
        open.fetch_sub(1, SeqCst);
        reply
    });
    let scratch = asking(100, &[server.address()]);
    scratch.run(&RUN).exits(0);
    assert_echoed(&scratch, 100);
    assert!(server.requests().len() < 130, "{}", server.requests().len());
}

#[test]
fn several_servers_share_the_work_and_a_dead_one_is_passed_over() {
    let (first, second, dead) = (Server::start(echo), Server::start(echo), Port::reserve());
    let scratch = asking(30, &[dead.address, first.address(), second.address()]);
    scratch.run(&[&RUN[..], &["--set=stages.ask.config.model=reader-7b"]].concat()).exits(0);
    assert_echoed(&scratch, 30);
    let counts = [first.requests().len(), second.requests().len()];
    assert!(counts[0] > 0 && counts[1] > 0 && counts[0] + counts[1] == 30, "{counts:?}");
}
