//! Makes the wasi-nn calls that its input describes, and reports what came back.

mod sequences;
mod text;

use rayorch_sdk::nn::Model;
use rayorch_sdk::{Failure, Result, nn, stage};
use serde::{Deserialize, Serialize};

use bindings::wasi::nn::errors::{Error, ErrorCode};
use bindings::wasi::nn::graph::{self, ExecutionTarget, GraphEncoding};
use bindings::wasi::nn::tensor::{Tensor, TensorType};

#[allow(clippy::undocumented_unsafe_blocks)]
mod bindings {
    wit_bindgen::generate!({ path: "../../../wit/deps/nn", world: "ml" });
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Request {
    /// A model to load by name, unless there are `buffers`.
    model: Option<String>,
    buffers: Option<Vec<Vec<u8>>>,
    encoding: Option<String>,
    target: Option<String>,
    inputs: Vec<Named>,
}

/// A name, a type, dimensions and data.
#[derive(Deserialize, Serialize)]
struct Named(String, String, Vec<u32>, Vec<u8>);

#[derive(Serialize)]
#[serde(untagged)]
enum Reply {
    Outputs(Vec<Named>),
    Error(String),
}

const TYPES: [(&str, TensorType); 7] = [
    ("f16", TensorType::Fp16),
    ("f32", TensorType::Fp32),
    ("f64", TensorType::Fp64),
    ("bf16", TensorType::Bf16),
    ("u8", TensorType::U8),
    ("i32", TensorType::I32),
    ("i64", TensorType::I64),
];

#[stage]
fn compute(request: Request) -> Reply {
    let explain =
        |error: Error| Reply::Error(format!("{}: {}", name_of(error.code()), error.data()));
    try_compute(request).map_or_else(explain, Reply::Outputs)
}

fn name_of(code: ErrorCode) -> String {
    format!("{code:?}").replace("ErrorCode::", "")
}

fn try_compute(request: Request) -> Result<Vec<Named>, Error> {
    let encoding = match request.encoding.as_deref() {
        Some("ggml") => GraphEncoding::Ggml,
        _ => GraphEncoding::Onnx,
    };
    let target = match request.target.as_deref() {
        Some("gpu") => ExecutionTarget::Gpu,
        Some("tpu") => ExecutionTarget::Tpu,
        _ => ExecutionTarget::Cpu,
    };
    let graph = match request.buffers {
        Some(buffers) => graph::load(&buffers, encoding, target)?,
        None => graph::load_by_name(request.model.as_deref().unwrap_or("m"))?,
    };
    let context = graph.init_execution_context()?;
    drop(graph);
    let inputs = request.inputs.into_iter().map(|Named(name, kind, dimensions, data)| {
        let (_, kind) = TYPES.iter().find(|(known, _)| *known == kind).expect("a tensor type");
        (name, Tensor::new(&dimensions, *kind, &data))
    });
    let outputs = context.compute(inputs.collect())?.into_iter().map(|(name, tensor)| {
        let (kind, _) =
            TYPES.iter().find(|(_, known)| *known == tensor.ty()).expect("a tensor type");
        Named(name, (*kind).into(), tensor.dimensions(), tensor.data())
    });
    Ok(outputs.collect())
}

/// A model's metadata under a key, and its asset of that name.
#[stage]
fn look_up(request: Vec<String>) -> Vec<Option<String>> {
    let model = Model::new(&request[0]);
    let asset = model.asset(&request[1]).map(|bytes| String::from_utf8_lossy(&bytes).into_owned());
    vec![model.metadata(&request[1]), asset]
}

/// Makes 256 tensors of 1 MiB, and keeps them or lets each go.
#[stage]
fn hoard(keep: bool) -> usize {
    let data = vec![0; 1 << 20];
    let tensors = (0..256).map(|_| Tensor::new(&[1 << 20], TensorType::U8, &data));
    tensors.filter(|_| keep).collect::<Vec<_>>().len()
}

/// One inference for the whole batch. Each Grain gets its result and the size of the batch.
#[stage(batch)]
fn batched(number: Vec<f32>) -> Result<Vec<[f32; 2]>> {
    let outputs = Model::new("m").run([("x", nn::Tensor::new(&[number.len(), 1], &number)?)])?;
    Ok(outputs
        .first()?
        .data::<f32>()?
        .iter()
        .map(|&result| [result, number.len() as f32])
        .collect())
}

/// Gives its input back, unless this machine has `TROUBLE` in its environment.
#[stage(batch)]
fn give_up(number: Vec<u32>) -> Result<Vec<u32>> {
    match std::env::var("TROUBLE") {
        Ok(trouble) => Err(Failure::fatal(format_args!("the server is down, at {trouble}"))),
        Err(_) => Ok(number),
    }
}

rayorch_sdk::export!(
    compute,
    look_up,
    hoard,
    batched,
    give_up,
    sequences::generate,
    sequences::script,
    text::tokenize,
    text::token_id,
    text::chat,
);
