//! `pdf-to-markdown-vlm` and the captioner, against servers that the tests start.

use std::net::SocketAddr;
use std::sync::{Arc, Condvar, Mutex};
use std::time::Duration;

use rayorch_tests::{Finished, Scratch};
use serde_json::json;

use super::footage::{ffmpeg, three_scenes};
use super::server::{Reply, Request, Server};
use super::{arguments, assert_fails, pdf};

const KEY: &str = "sk-not-for-the-logs";

fn with_pages(count: usize) -> Scratch {
    let scratch = Scratch::new();
    scratch.write("in/paper.pdf", pdf::document(&vec![&["A page."][..]; count]));
    scratch
}

fn run(scratch: &Scratch, pipeline: &str, address: SocketAddr, settings: &[&str]) -> Finished {
    let url = format!("stages.ask.config.url=http://{address}");
    let settings = [&[url.as_str(), "stages.ask.backoff=10ms"], settings].concat();
    let mut command = scratch.command(&arguments(pipeline, &settings));
    command.env("OPENAI_API_KEY", KEY).output().unwrap().into()
}

fn convert(scratch: &Scratch, server: &Server, settings: &[&str]) -> Finished {
    run(scratch, "pdf-to-markdown-vlm", server.address(), settings)
}

/// An image file's grey levels, as FFmpeg reads them.
fn grey_levels(file: &[u8]) -> Vec<u8> {
    let scratch = Scratch::new();
    scratch.write("image", file);
    ffmpeg(&scratch, "-i image -f rawvideo -pix_fmt gray -")
}

/// Counts the bands of ink in a request's page.
fn lines_on_page(request: &Request) -> usize {
    let levels = grey_levels(&request.images()[0].1);
    // The pages are 4 inches high, at 150 dots to the inch.
    let width = levels.len() / 600;
    let inked: Vec<_> = levels.chunks(width).map(|row| row.iter().any(|&x| x < 99)).collect();
    inked.windows(2).filter(|rows| rows[1] && !rows[0]).count()
}

#[test]
fn pages_are_sent_as_images_and_joined_in_order() {
    // Page n has n lines.
    let server = Server::start(|_, request| {
        let lines = lines_on_page(request);
        std::thread::sleep(Duration::from_millis(300 / lines as u64));
        Reply::text(&format!("```markdown\n{lines} lines\n```"))
    });
    let scratch = Scratch::new();
    scratch.write("in/a/b.pdf", pdf::document(&[&["HHH"], &["HHH"; 2], &["HHH"; 3], &["HHH"; 4]]));
    let extra = ["stages.ask.config.extra.seed=7", "stages.ask.config.extra.temperature="];
    convert(&scratch, &server, &extra).exits(0);

    assert_eq!(scratch.read("out/a/b.md"), "1 lines\n\n2 lines\n\n3 lines\n\n4 lines\n");
    let request = &server.requests()[0];
    assert_eq!(request.authorization, Some(format!("Bearer {KEY}")));
    assert_eq!(request.body.get("temperature"), None);
    assert_eq!(request.images()[0].0, "image/jpeg");
    assert!(request.parts()[1]["text"].as_str().unwrap().contains("Markdown"));
    assert_eq!((&request.body["max_tokens"], &request.body["seed"]), (&json!(8192), &json!(7)));
}

#[test]
fn replicas_bound_the_requests_in_flight_and_cores_do_not() {
    const REPLICAS: usize = 6;
    // The requests now open, and the most that ever were.
    let counts = Arc::new((Mutex::new((0, 0)), Condvar::new()));
    let shared = counts.clone();
    let server = Server::start(move |_, _| {
        let mut counts = shared.0.lock().unwrap();
        counts.0 += 1;
        counts.1 = counts.1.max(counts.0);
        shared.1.notify_all();
        let filled = shared
            .1
            .wait_timeout_while(counts, Duration::from_secs(3), |counts| counts.1 < REPLICAS);
        drop(filled);
        std::thread::sleep(Duration::from_millis(100));
        shared.0.lock().unwrap().0 -= 1;
        Reply::text("text")
    });
    let settings = [&format!("stages.ask.replicas={REPLICAS}"), "stages.ask.batch=1"];
    convert(&with_pages(24), &server, &settings).exits(0);
    assert_eq!(counts.0.lock().unwrap().1, REPLICAS);
}

#[test]
fn a_busy_server_is_waited_for_without_using_up_retries() {
    let server = Server::start(|earlier, _| match earlier {
        0 => Reply::error(429, "rate_limit_exceeded", "Slow down.").header("Retry-After", "2"),
        1 => Reply::raw(503, "Loading").header("retry-after", "Thu, 01 Jan 2015 00:00:00 GMT"),
        _ => Reply::text("at last"),
    });
    let scratch = with_pages(1);
    convert(&scratch, &server, &["stages.ask.retries=0"]).exits(0);
    assert_eq!(scratch.read("out/paper.md"), "at last\n");
    let requests = server.requests();
    assert!(requests[1].arrived - requests[0].arrived >= Duration::from_secs(2));
}

#[test]
fn passing_faults_are_retried() {
    let server = Server::start(|earlier, _| match earlier {
        0 => Reply::raw(502, "Bad Gateway"),
        1 => Reply::text("half of this never arrives").cut_off(),
        2 => Reply::finished("the engine st", "abort"),
        _ => Reply::text("whole"),
    });
    let scratch = with_pages(1);
    convert(&scratch, &server, &[]).exits(0);
    assert_eq!(scratch.read("out/paper.md"), "whole\n");
}

#[test]
fn a_truncated_reply_may_fail_or_be_kept() {
    let server = Server::start(|_, _| Reply::finished("and so on and so", "length"));
    let scratch = with_pages(1);
    convert(&scratch, &server, &["stages.ask.config.truncated=fail"]).exits(3);
    assert_fails(&scratch, "paper", "truncated at the token limit");
    assert!(!scratch.path("out/paper.md").exists());

    let scratch = with_pages(1);
    convert(&scratch, &server, &["stages.ask.config.truncated=keep"]).exits(0).says("truncated");
    assert_eq!(scratch.read("out/paper.md"), "and so on and so\n");
}

#[test]
fn a_reply_that_is_cut_short_is_asked_for_again_warmer() {
    let server = Server::start(|earlier, _| match earlier {
        0 => Reply::finished("and so on and so", "length"),
        1 => Reply::finished("so so so so", "repetition"),
        2 => Reply::message(json!({"content": null, "reasoning_content": "Hm."}), "stop"),
        _ => Reply::text("<think>\nA page.\n</think>\n\n```markdown\nwhole\n```"),
    });
    let scratch = with_pages(1);
    convert(&scratch, &server, &["stages.ask.retries=0"]).exits(0);
    assert_eq!(scratch.read("out/paper.md"), "whole\n");
    let temperatures = server.requests().into_iter().map(|it| it.body["temperature"].clone());
    assert_eq!(Vec::from_iter(temperatures), [0.0, 0.2, 0.5, 0.8]);
}

#[test]
fn a_page_that_never_gets_a_whole_reply_falls_back_on_its_text_layer() {
    let server = Server::start(|_, request| match lines_on_page(request) {
        2 => Reply::text("Read by the model."),
        3 => Reply::message(json!({"content": null}), "stop"),
        _ => Reply::message(json!({"content": null}), "length"),
    });
    let scratch = Scratch::new();
    scratch.write(
        "in/paper.pdf",
        pdf::document(&[&["HHH"; 2], &["The mill turns."], &["HHH"; 3], &[]]),
    );
    convert(&scratch, &server, &[]).exits(0).says("paper: page 2 got no whole reply");
    assert_eq!(
        scratch.read("out/paper.md"),
        "Read by the model.\n\n\
         <!-- page 2 got no whole reply from the model, and is from its text layer -->\n\n\
         The mill turns.\n\n\
         <!-- page 4 got no whole reply from the model, and has no text layer -->\n"
    );
}

#[test]
fn a_limit_above_the_models_length_is_left_out() {
    const TOO_LONG: &str = "This model's maximum context length is 4096 tokens. However, you \
                            requested 9000 tokens (808 in the messages, 8192 in the completion).";
    let server = Server::start(|_, request| match request.body.get("max_tokens") {
        Some(_) => Reply::error(400, "BadRequestError", TOO_LONG),
        None => Reply::text("whole"),
    });
    let scratch = with_pages(1);
    convert(&scratch, &server, &[]).exits(0).says("without `max_tokens`");
    assert_eq!(scratch.read("out/paper.md"), "whole\n");

    // Here the prompt alone is too long.
    let server = Server::start(|_, _| Reply::error(400, "BadRequestError", TOO_LONG));
    let scratch = with_pages(1);
    convert(&scratch, &server, &[]).exits(3);
    assert_fails(&scratch, "paper", "maximum context length");
    assert_eq!(server.requests().len(), 2);
}

#[test]
fn lasting_refusals_are_explained_and_not_retried() {
    type Answer = fn() -> Reply;
    let cases: [(Answer, &str); 6] = [
        (|| Reply::error(400, "invalid", "The image is too large."), "400: The image is too large"),
        (|| Reply::error(401, "invalid_api_key", &format!("Wrong: {KEY}")), "$OPENAI_API_KEY"),
        (|| Reply::error(429, "insufficient_quota", "No credit."), "No credit"),
        (|| Reply::raw(429, "Later").header("retry-after", "86400"), "`busy_seconds`"),
        (|| Reply::raw(308, "").header("location", "/v2"), "redirects are not followed"),
        (|| Reply::finished("", "content_filter"), "content filter"),
    ];
    for (reply, expected) in cases {
        let (server, scratch) = (Server::start(move |_, _| reply()), with_pages(1));
        let finished = convert(&scratch, &server, &[]).exits(3);
        assert_fails(&scratch, "paper", expected);
        assert_eq!(server.requests().len(), 1, "{expected}");
        assert!(!(finished.stderr + &scratch.read("out/failures.jsonl")).contains(KEY));
    }
}

#[test]
fn one_of_several_models_must_be_named() {
    let server = Server::serving(&["small", "large"], |_, _| Reply::text("text"));
    let scratch = with_pages(1);
    convert(&scratch, &server, &[]).exits(3);
    assert_fails(&scratch, "paper", "serves 2 models (small, large)");
    convert(&with_pages(1), &server, &["stages.ask.config.model=large"]).exits(0);
}

#[test]
fn a_host_that_is_not_granted_gets_no_request() {
    let (server, scratch) = (Server::start(|_, _| Reply::text("text")), with_pages(1));
    convert(&scratch, &server, &["stages.ask.hosts=[]", "stages.ask.config.model=reader-7b"])
        .exits(3);
    assert_fails(&scratch, "paper", "`hosts`");
    assert!(server.requests().is_empty());
}

#[test]
fn each_clip_is_captioned_from_its_frames() {
    let server =
        Server::start(|_, request| Reply::text(&format!("{} frames", request.images().len())));
    let scratch = Scratch::new();
    three_scenes(&scratch, "in/film.mp4", "");
    run(&scratch, "video-to-captions", server.address(), &["stages.sample.config.frames=3"])
        .exits(0);
    let timeline: serde_json::Value = serde_json::from_str(&scratch.read("out/film.json")).unwrap();
    let second = json!({
        "start": 1.6, "end": 4.0, "first_frame": 40, "frames": 60, "cut": "scene", "caption": "3 frames",
    });
    assert_eq!(timeline["clips"][1], second);
    assert_eq!(server.requests().len(), 3);
}
