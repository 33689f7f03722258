//! ONNX's messages. The field numbers are those of `onnx.proto`.

use super::wire::Message;

const IR_VERSION: i64 = 9;
const OPSET: i64 = 17;
/// The domain of ONNX Runtime's own operators.
const CONTRIB: &str = "com.microsoft";

/// An element type, by its number in `TensorProto.DataType`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Type {
    F32 = 1,
    I32 = 6,
    I64 = 7,
    F16 = 10,
    Bf16 = 16,
}

/// A dimension of an input or output.
#[derive(Debug, Clone, Copy)]
pub enum Dim {
    Fixed(i64),
    Free(&'static str),
}

#[derive(Debug, Clone, Copy)]
pub enum Attribute<'a> {
    Float(&'a str, f32),
    Int(&'a str, i64),
    Ints(&'a str, &'a [i64]),
}

/// A `NodeProto`. A `kind` such as `com.microsoft.Gelu` includes its domain.
pub fn node(kind: &str, inputs: &[&str], outputs: &[&str], attributes: &[Attribute]) -> Message {
    let (domain, kind) = kind.rsplit_once('.').unwrap_or(("", kind));
    let named = |name: &str, kind: i64| Message::default().bytes(1, name).int(20, kind);
    let attributes = attributes.iter().map(|attribute| match *attribute {
        Attribute::Float(name, value) => named(name, 1).float(2, value),
        Attribute::Int(name, value) => named(name, 2).int(3, value),
        Attribute::Ints(name, values) => named(name, 7).ints(8, values),
    });
    let node = Message::default().each(1, inputs).each(2, outputs).bytes(3, outputs.join("+"));
    node.bytes(4, kind).each(5, attributes).bytes(7, domain)
}

fn tensor(name: &str, element: Type, shape: &[i64]) -> Message {
    Message::default().ints(1, shape).int(2, element as i64).bytes(8, name)
}

/// A `TensorProto` that holds its data.
pub fn inline_tensor(name: &str, element: Type, shape: &[i64], data: &[u8]) -> Message {
    tensor(name, element, shape).bytes(9, data)
}

/// A `TensorProto` whose data is a range of another file.
pub fn external_tensor(
    name: &str,
    element: Type,
    shape: &[i64],
    (file, offset, bytes): (&str, u64, u64),
) -> Message {
    let place =
        [("location", file), ("offset", &offset.to_string()), ("length", &bytes.to_string())]
            .map(|(key, value)| Message::default().bytes(1, key).bytes(2, value));
    tensor(name, element, shape).each(13, place).int(14, 1)
}

/// A `ValueInfoProto`.
pub fn port(name: &str, element: Type, shape: &[Dim]) -> Message {
    let dims = shape.iter().map(|dim| match *dim {
        Dim::Fixed(size) => Message::default().int(1, size),
        Dim::Free(name) => Message::default().bytes(2, name),
    });
    let shape = Message::default().each(1, dims);
    let tensor = Message::default().int(1, element as i64).bytes(2, shape);
    Message::default().bytes(1, name).bytes(2, Message::default().bytes(1, tensor))
}

/// The lists of a `GraphProto`.
#[derive(Debug, Default)]
pub struct Parts {
    pub nodes: Vec<Message>,
    pub initializers: Vec<Message>,
    pub inputs: Vec<Message>,
    pub outputs: Vec<Message>,
}

/// A `ModelProto`.
pub fn model(name: &str, parts: Parts) -> Vec<u8> {
    let graph = Message::default().each(1, parts.nodes).bytes(2, name).each(5, parts.initializers);
    let graph = graph.each(11, parts.inputs).each(12, parts.outputs);
    let opsets = [("", OPSET), (CONTRIB, 1)]
        .map(|(domain, version)| Message::default().bytes(1, domain).int(2, version));
    Message::default().int(1, IR_VERSION).bytes(7, graph).each(8, opsets).into_bytes()
}
