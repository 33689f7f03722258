//! Time, memory and grants.

use std::pin::pin;
use std::sync::Arc;
use std::task::{Context, Poll, Waker};
use std::thread;
use std::time::{Duration, Instant};

use rayorch_inference::{
    Device, ElementType, Graph, InferErrorKind, Interrupt, ModelOptions, ModelSpec, Models,
    NamedTensor, Tensor, cache_dir,
};
use rayorch_tests::Scratch;
use serde_json::{Value, json};

use super::{Probe, assert_holds, doubled, finish, floats, integers, onnx, to_double};

const FOR_EVER: i64 = i64::MAX;

fn block_on<T>(future: impl Future<Output = T>) -> T {
    let mut future = pin!(future);
    loop {
        match future.as_mut().poll(&mut Context::from_waker(Waker::noop())) {
            Poll::Ready(value) => return value,
            Poll::Pending => thread::sleep(Duration::from_millis(1)),
        }
    }
}

fn looping_graph() -> Arc<Graph> {
    let scratch = Scratch::new();
    let mut spec = ModelSpec::from_path(scratch.write("m.onnx", onnx::looping()));
    spec.device = Device::Cpu;
    let options =
        ModelOptions { cache_dir: cache_dir(), folder: None, base_dir: ".".into(), cores: 2 };
    let model = Models::new(options).declare("m", spec);
    let graph = block_on(model.graph()).unwrap();
    assert!(Arc::ptr_eq(&graph, &block_on(model.graph()).unwrap()), "it is loaded once");
    graph
}

fn loop_inputs(rounds: i64) -> Vec<NamedTensor> {
    let tensor = |element, data: &[u8]| {
        (String::new(), Tensor { element, shape: vec![1], data: data.to_vec().into() })
    };
    vec![
        tensor(ElementType::I64, &rounds.to_le_bytes()),
        tensor(ElementType::U8, &[1]),
        tensor(ElementType::F32, &1_f32.to_le_bytes()),
    ]
}

#[test]
fn one_session_serves_a_caller_while_another_computes_until_interrupted() {
    let (graph, interrupt) = (looping_graph(), Interrupt::default());
    let backstop = Instant::now() + Duration::from_secs(60);
    thread::scope(|scope| {
        let endless = scope
            .spawn(|| block_on(graph.compute(loop_inputs(FOR_EVER), Some(backstop), &interrupt)));
        for _ in 0..20 {
            thread::sleep(Duration::from_millis(10));
            let outputs =
                block_on(graph.compute(loop_inputs(3), None, &Interrupt::default())).unwrap();
            assert_eq!(outputs[0].1.data[..], (-1_f32).to_le_bytes());
        }
        assert!(!endless.is_finished());
        interrupt.raise();
        assert_eq!(endless.join().unwrap().unwrap_err().kind, InferErrorKind::Stopped);
    });
    assert!(Instant::now() < backstop, "the deadline stopped it, not the interrupt");
    let later = block_on(graph.compute(loop_inputs(1), None, &interrupt));
    assert_eq!(later.unwrap_err().kind, InferErrorKind::Stopped);
}

#[test]
fn the_timeout_stops_a_running_inference_and_fails_only_its_input() {
    let request = |rounds| json!({ "inputs": [integers("", &[1], &[rounds]), ["", "u8", [1], [1]], floats("", &[1], &[1.0])] });
    let probe = Probe::of(&onnx::looping(), "compute", "timeout = '1s'\nretries = 0", "");
    let run = probe.run(&[request(FOR_EVER), request(3)]);
    assert_eq!(probe.replies().last().unwrap(), &json!([floats("y", &[1], &[-1.0])]));
    assert_eq!(run.exits(3).json()["inputs"]["failed"], 1);
    assert_holds(probe.scratch.read("out/failures.jsonl"), &["timed out"]);
}

#[test]
fn out_of_memory_halves_the_batch_until_it_fits() {
    let probe = Probe::of(
        &onnx::memory_hungry(),
        "batched",
        "batch = 32\nreplicas = 1",
        "memory = '7MiB'\ndevice = 'cpu'",
    );
    let requests: Vec<Value> = (0..64).map(|number| json!(f64::from(number) + 0.5)).collect();
    let largest_batch = |replies: &[Value]| {
        replies.iter().map(|reply| reply[1].as_f64().unwrap() as u64).max().unwrap()
    };

    let replies = probe.ask(&requests);
    assert_eq!(
        replies.iter().map(|reply| &reply[0]).collect::<Vec<_>>(),
        requests.iter().collect::<Vec<_>>()
    );
    assert!((2..7).contains(&largest_batch(&replies)), "{replies:?}");

    finish(probe.command(&requests).args(["--set", "models.m.memory=1GiB"])).exits(0);
    assert!(largest_batch(&probe.replies()) > 7, "it was the limit that kept batches small");

    finish(probe.command(&requests[..1]).args(["--set", "models.m.memory=512KiB"])).exits(3);
    assert_holds(probe.scratch.read("out/failures.jsonl"), &["out of memory"]);
}

#[test]
fn tensors_that_a_guest_holds_count_against_its_memory() {
    let probe = Probe::of(&onnx::doubler(), "hoard", "memory = '64MiB'\nretries = 0", "");
    probe.run(&[json!(true), json!(false)]).exits(3);
    assert_eq!(probe.replies(), [0]);
    assert_holds(
        probe.scratch.read("out/failures.jsonl"),
        &["tensors and graphs would exceed its memory limit of 64.0 MiB"],
    );
}

fn with_bytes(model: &[u8], more: Value) -> Value {
    let mut request = to_double();
    request["buffers"] = json!([model]);
    request.as_object_mut().unwrap().extend(more.as_object().unwrap().clone());
    request
}

#[test]
fn model_bytes_need_a_grant() {
    let requests = [with_bytes(&onnx::doubler(), json!({}))];
    let refused = Probe::of(b"never loaded", "compute", "", "").ask(&requests);
    assert_holds(&refused[0], &["Security", "model_bytes = true"]);
    assert_eq!(
        Probe::of(b"never loaded", "compute", "model_bytes = true", "").ask(&requests),
        [doubled()]
    );
}

#[test]
fn model_bytes_that_cannot_be_used_are_the_guests_error() {
    let doubler = onnx::doubler();
    let cases = [
        (with_bytes(b"not a model", json!({})), "InvalidEncoding"),
        (with_bytes(&doubler[..doubler.len() - 3], json!({})), "InvalidEncoding"),
        (with_bytes(&doubler, json!({ "encoding": "ggml" })), "InvalidEncoding"),
        (with_bytes(&doubler, json!({ "buffers": [] })), "InvalidArgument"),
        (with_bytes(&doubler, json!({ "target": "tpu" })), "UnsupportedOperation"),
        (with_bytes(&doubler, json!({ "target": "gpu" })), "UnsupportedOperation: device `cuda`"),
        (
            with_bytes(&onnx::with_external_data("weights.data"), json!({})),
            "Security: a model given as bytes",
        ),
    ];
    let (requests, expected): (Vec<_>, Vec<_>) = cases.into_iter().unzip();
    let probe = Probe::of(&doubler, "compute", "model_bytes = true", "");
    probe.scratch.write("weights.data", [0; 8]);
    finish(probe.command(&requests).env("CUDA_VISIBLE_DEVICES", "")).exits(0);
    assert_eq!(probe.replies().len(), expected.len());
    for (reply, expected) in probe.replies().iter().zip(expected) {
        assert_holds(reply, &[expected]);
    }
}
