//! Adds ArgMax and ReduceMax to a graph, so that scores for every class never leave the device.

use super::wire::{Message, field, fields};
use crate::{Argmax, InferError};

const MODEL_GRAPH: u64 = 7;
const MODEL_OPSET: u64 = 8;
const OPSET_DOMAIN: u64 = 1;
const OPSET_VERSION: u64 = 2;
const GRAPH_NODE: u64 = 1;
const GRAPH_OUTPUT: u64 = 12;
const NODE_INPUT: u64 = 1;
const NODE_OUTPUT: u64 = 2;
const NODE_OPERATOR: u64 = 4;
const NODE_ATTRIBUTE: u64 = 5;
const ATTRIBUTE_NAME: u64 = 1;
const ATTRIBUTE_TYPE: u64 = 20;
const VALUE_NAME: u64 = 1;
const VALUE_TYPE: u64 = 2;
const TYPE_TENSOR: u64 = 1;
const TENSOR_ELEMENT: u64 = 1;
const ELEMENT_INT64: i64 = 7;

/// Kinds of attribute, as the field that holds the value and the number that names the kind.
const INTEGER: (u64, i64) = (3, 2);
const INTEGERS: (u64, i64) = (8, 7);

/// The model with each chosen output `NAME` replaced by `NAME.argmax` and `NAME.max`.
pub(crate) fn with_argmax(model: &[u8], chosen: &Argmax) -> Result<Vec<u8>, InferError> {
    const FIRST_OPSET_WITH_NEGATIVE_AXES: u64 = 11;
    let opset = opset(model)?;
    if opset < FIRST_OPSET_WITH_NEGATIVE_AXES {
        let problem = format!("`argmax` needs opset 11 or later, and the model has {opset}");
        return Err(InferError::invalid_model(problem));
    }
    let mut edited = Message::default();
    for part in fields(model)? {
        edited = match part.number {
            MODEL_GRAPH => edited.bytes(MODEL_GRAPH, edit_graph(part.contents, chosen, opset)?),
            _ => edited.raw(part.raw),
        };
    }
    Ok(edited.0)
}

fn opset(model: &[u8]) -> Result<u64, InferError> {
    for import in fields(model)?.iter().filter(|part| part.number == MODEL_OPSET) {
        let domain = field(import.contents, OPSET_DOMAIN)?;
        if domain.is_none_or(|domain| matches!(domain.contents, b"" | b"ai.onnx")) {
            return Ok(field(import.contents, OPSET_VERSION)?.map_or(0, |version| version.integer));
        }
    }
    Err(InferError::invalid_model("it is not an ONNX model with standard operators"))
}

fn edit_graph(graph: &[u8], chosen: &Argmax, opset: u64) -> Result<Message, InferError> {
    let (outputs, others): (Vec<_>, Vec<_>) =
        fields(graph)?.into_iter().partition(|part| part.number == GRAPH_OUTPUT);
    let mut edited = others.iter().fold(Message::default(), |edited, part| edited.raw(part.raw));
    let mut names = Vec::new();
    for output in outputs {
        let name = field(output.contents, VALUE_NAME)?.map_or(&[][..], |name| name.contents);
        let name = String::from_utf8_lossy(name).into_owned();
        let is_chosen = match chosen {
            Argmax::All(all) => *all,
            Argmax::Outputs(listed) => listed.contains(&name),
        };
        edited = if is_chosen {
            let element = element_type(output.contents).ok_or_else(|| {
                InferError::invalid(format!("`argmax` needs a tensor, and output `{name}` is none"))
            })?;
            add_reductions(edited, &name, element, opset)
        } else {
            edited.raw(output.raw)
        };
        names.push(name);
    }
    if let Argmax::Outputs(listed) = chosen
        && let Some(unknown) = listed.iter().find(|name| !names.contains(name))
    {
        let problem =
            format!("`argmax` names `{unknown}`, but the outputs are `{}`", names.join("`, `"));
        return Err(InferError::invalid(problem));
    }
    Ok(edited)
}

fn element_type(value: &[u8]) -> Option<i64> {
    let tensor = field(field(value, VALUE_TYPE).ok()??.contents, TYPE_TENSOR).ok()??;
    Some(field(tensor.contents, TENSOR_ELEMENT).ok()??.integer as i64)
}

fn add_reductions(mut graph: Message, scores: &str, element: i64, opset: u64) -> Message {
    const FIRST_OPSET_WITH_AXES_AS_INPUT: u64 = 18;
    let [argmax, max, axes] = ["argmax", "max", "axes"].map(|part| format!("{scores}.{part}"));
    let reduction = |operator, output: &str| {
        attribute(node(operator, output).bytes(NODE_INPUT, scores), "keepdims", INTEGER, 0)
    };
    let reduce_max = if opset >= FIRST_OPSET_WITH_AXES_AS_INPUT {
        let constant = attribute(node("Constant", &axes), "value_ints", INTEGERS, -1);
        graph = graph.bytes(GRAPH_NODE, constant);
        reduction("ReduceMax", &max).bytes(NODE_INPUT, &axes)
    } else {
        attribute(reduction("ReduceMax", &max), "axes", INTEGERS, -1)
    };
    graph
        .bytes(GRAPH_NODE, attribute(reduction("ArgMax", &argmax), "axis", INTEGER, -1))
        .bytes(GRAPH_NODE, reduce_max)
        .bytes(GRAPH_OUTPUT, tensor_value(&argmax, ELEMENT_INT64))
        .bytes(GRAPH_OUTPUT, tensor_value(&max, element))
}

fn node(operator: &str, output: &str) -> Message {
    Message::default().bytes(NODE_OUTPUT, output).bytes(NODE_OPERATOR, operator)
}

fn attribute(node: Message, name: &str, (number, kind): (u64, i64), value: i64) -> Message {
    let named = Message::default().bytes(ATTRIBUTE_NAME, name);
    node.bytes(NODE_ATTRIBUTE, named.integer(number, value).integer(ATTRIBUTE_TYPE, kind))
}

fn tensor_value(name: &str, element: i64) -> Message {
    let tensor = Message::default().integer(TENSOR_ELEMENT, element);
    let kind = Message::default().bytes(TYPE_TENSOR, tensor);
    Message::default().bytes(VALUE_NAME, name).bytes(VALUE_TYPE, kind)
}
