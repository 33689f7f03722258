//! Every SDK builds the same stages, in `tours/` and tests/guests/sdk-tour, and must behave alike.

use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;
use std::path::Path;
use std::sync::Arc;

use rayorch_bundle::Digest;
use rayorch_sandbox::{GrainResult, Instance, Interrupt, Sandbox, StageSpec};
use rayorch_tests::{Finished, Scratch, guest, test_models};
use rayorch_values::{BlobStore, Budget, Value, ValueLimits};
use serde_json::json;

use super::orientation_model;

fn test(plugin: &Path, args: &[&str]) -> Finished {
    let scratch = Scratch::new();
    scratch.write("samples.jsonl", include_str!("tours/samples.jsonl"));
    scratch.run(&[&["plugin", "test", plugin.to_str().unwrap()], args].concat())
}

pub fn check(plugin: &Path) {
    test(plugin, &["--samples", "samples.jsonl"]).exits(0).says("read 5 bytes");
    test(plugin, &["-s", "absent", "-i", "1"]).exits(2).says("no stage `absent`").says("echo");
    let scale = |config| test(plugin, &["-s", "scale", "-i", "1", "-c", config]).exits(2);
    scale(r#"{"factr": 2}"#).says("bad config: unknown").says("`factr`").says("factor");
    scale(r#"{"factor": "two"}"#).says("bad config").says("expected");

    check_ports(plugin);
    check_model(plugin);
    check_values(plugin);
}

fn check_ports(plugin: &Path) {
    let args =
        ["plugin", "inspect", plugin.to_str().unwrap(), "-s", "scale", "-c", r#"{"factor":1}"#];
    let shown = Scratch::new().run(&args).exits(0).stdout;
    let signature = "scale(number: any, offset?: any) -> scaled: any, positive: boolean";
    assert!(shown.contains(signature), "{shown}");

    let args = ["plugin", "inspect", plugin.to_str().unwrap(), "-s", "words", "--json"];
    let report = Scratch::new().run(&args).exits(0).json();
    assert_eq!(report["stages"][0]["outputs"][0]["shape"], "list");
    assert!(report["grants"].as_array().unwrap().contains(&json!("models")), "{report}");
}

/// The same pixels must get the same scores through each SDK.
fn check_model(plugin: &Path) {
    let model = orientation_model();
    let orient = |plugin, channels| test(plugin, &["-s", "orient", "-i", channels, &model]);
    let found = orient(plugin, "3").exits(0).json();
    assert_eq!(found["dims"], json!([1, 4]));
    assert!(found["labels"].as_str().unwrap().contains("180"), "{found}");
    let scores = found["scores"].as_array().unwrap().iter().map(|score| score.as_f64().unwrap());
    assert!((scores.sum::<f64>() - 1.0).abs() < 1e-3, "{found}");
    let rust = guest("sdk-tour");
    assert_eq!(found, orient(&rust, "3").exits(0).json());

    orient(plugin, "2").exits(1).says("record failure: model `orientation`");
    test(plugin, &["-s", "orient", "-i", "3"]).exits(1).says("`orientation`").says("grant");
}

/// Values that JSON cannot write, each with what it should come back as.
fn check_values(plugin: &Path) {
    let bytes = std::fs::read(plugin).unwrap();
    let sandbox = Sandbox::new(Some(rayorch_inference::cache_dir())).unwrap();
    let plugin = sandbox.load(&bytes, Digest::of(&bytes).into()).unwrap();
    let blobs = BlobStore::new(Budget::new(1 << 28), std::env::temp_dir());
    let spec = Arc::new(StageSpec { name: "echo".into(), ..StageSpec::default() });
    let mut echo = Instance::new(&plugin, spec, &blobs, Interrupt::default()).unwrap();

    let decode = |cbor: &str| {
        let cbor = hex::decode(cbor).unwrap();
        Value::decode(&cbor, &ValueLimits::default(), blobs.budget(), |_| None).unwrap()
    };
    let blob = Value::from_blob(blobs.write(b"inside".to_vec()).unwrap());
    let unchanged = [
        "f6",
        "17",
        "1818",
        "190100",
        "1a00010000",
        "1b0020000000000001",
        "1bffffffffffffffff",
        "20",
        "3b001fffffffffffff",
        "3b7fffffffffffffff",
        "40",
        "4300ff80",
        "60",
        "63610062",
        "64efbbbf61",
        "80",
        "a0",
        "a1695f5f70726f746f5f5f01",
        "fb7ff0000000000000",
    ];
    let mut cases: Vec<_> = unchanged.iter().map(|cbor| (decode(cbor), decode(cbor))).collect();
    let one_and_a_half = decode("fb3ff8000000000000");
    cases.extend(["f93e00", "fa3fc00000"].map(|cbor| (decode(cbor), one_and_a_half.clone())));
    let long = Value::from_text(&"é".repeat(70_000), blobs.budget());
    let nested = Value::list(&[blob, long], blobs.budget());
    cases.push((nested.clone(), nested));

    let batch: Vec<_> = cases.iter().map(|(sent, _)| vec![Some(sent.clone())]).collect();
    for (outcome, (_, expected)) in echo.run(&batch, &mut |_| {}).unwrap().into_iter().zip(cases) {
        assert_eq!(outcome, GrainResult::Values([expected].into()));
    }
}

/// The C tour's own stages, which call the accessors that its shared stages do not need.
pub fn check_c_accessors(plugin: &Path) {
    let scratch = Scratch::new();
    scratch.write("samples.jsonl", include_str!("tours/c-samples.jsonl"));
    scratch.copy(test_models().join("orientation.onnx"), "model/orientation.onnx");
    scratch.write("model/labels.txt", "up\0down");
    let test = ["plugin", "test", plugin.to_str().unwrap(), "--samples", "samples.jsonl"];
    let grants = ["--model=orientation=model/orientation.onnx", "--asset=labels.txt"];
    let tested = scratch.run(&[&test[..], &grants].concat()).exits(0);
    assert!(tested.stdout.ends_with("7 passed, 0 failed\n"), "{tested:?}");
}

pub fn check_http(plugin: &Path) {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let host = listener.local_addr().unwrap().to_string();
    let server = std::thread::spawn(move || {
        let (mut stream, _) = listener.accept().unwrap();
        let lines = BufReader::new(&stream).lines().map(Result::unwrap);
        let request: Vec<_> = lines.take_while(|line| !line.is_empty()).collect();
        stream.write_all(b"HTTP/1.1 200 OK\r\ncontent-length: 5\r\n\r\nhello").unwrap();
        request
    });
    let url = format!("http://{host}/greeting?to=all");
    test(plugin, &["-s", "get", "-i", &url]).exits(1);
    assert_eq!(test(plugin, &["-s", "get", "-i", &url, "--host", &host]).exits(0).json(), "hello");
    assert_eq!(server.join().unwrap()[0], "GET /greeting?to=all HTTP/1.1");
}
