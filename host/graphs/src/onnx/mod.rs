//! Writes one ONNX graph.

mod load;
mod ops;
mod proto;
mod wire;

use std::cell::RefCell;

pub use proto::{Attribute, Dim, Type};

use crate::error::Error;
use crate::model::{Graph, Precision};
use crate::weights::Weights;

/// A tensor in the graph that a [`Builder`] is writing.
#[derive(Debug, Clone, Copy)]
pub struct Value(usize);

/// A graph under construction.
///
/// Methods take `&self` and cannot fail, so that calls nest like the formulas that they stand for.
/// The first faulty weight is remembered, and [`finish`](Self::finish) reports it.
pub struct Builder<'a> {
    weights: &'a Weights,
    precision: Precision,
    draft: RefCell<Draft>,
}

#[derive(Default)]
struct Draft {
    /// Indexed by [`Value`].
    names: Vec<String>,
    parts: proto::Parts,
    weight_bytes: u64,
    fault: Option<Error>,
}

impl<'a> Builder<'a> {
    pub fn new(weights: &'a Weights, precision: Precision) -> Self {
        Self { weights, precision, draft: RefCell::default() }
    }

    /// The type of activations.
    pub fn float(&self) -> Type {
        match self.precision {
            Precision::F32 => Type::F32,
            Precision::F16 => Type::F16,
        }
    }

    pub fn input(&self, name: &str, element: Type, shape: &[Dim]) -> Value {
        self.draft.borrow_mut().parts.inputs.push(proto::port(name, element, shape));
        self.named(name)
    }

    /// Declares an output, which a later [`node`](Self::node) must write.
    pub fn output(&self, name: &str, element: Type, shape: &[Dim]) -> Value {
        self.draft.borrow_mut().parts.outputs.push(proto::port(name, element, shape));
        self.named(name)
    }

    /// Declares an output that equals `value`.
    pub fn give(&self, value: Value, name: &str, element: Type, shape: &[Dim]) {
        self.node("Identity", &[value], &[self.output(name, element, shape)], &[]);
    }

    /// Stands for an optional input that is left out.
    pub fn absent(&self) -> Value {
        self.named("")
    }

    /// A new value, which a later [`node`](Self::node) must write. `label` shows in error messages.
    pub fn fresh(&self, label: &str) -> Value {
        let number = self.draft.borrow().names.len();
        self.named(&format!("{label}_{number}"))
    }

    pub fn node(&self, kind: &str, inputs: &[Value], outputs: &[Value], with: &[Attribute]) {
        let Draft { names, parts, .. } = &mut *self.draft.borrow_mut();
        let [inputs, outputs]: [Vec<&str>; 2] =
            [inputs, outputs].map(|values| values.iter().map(|value| &*names[value.0]).collect());
        parts.nodes.push(proto::node(kind, &inputs, &outputs, with));
    }

    pub fn finish(self, name: &'static str) -> Result<Graph, Error> {
        let Draft { parts, weight_bytes, fault, .. } = self.draft.into_inner();
        match fault {
            Some(fault) => Err(fault),
            None => Ok(Graph { name, onnx: proto::model(name, parts), weight_bytes }),
        }
    }

    fn named(&self, name: &str) -> Value {
        let names = &mut self.draft.borrow_mut().names;
        names.push(name.to_owned());
        Value(names.len() - 1)
    }

    fn initializer(&self, label: &str, tensor: impl FnOnce(&str) -> wire::Message) -> Value {
        let value = self.fresh(label);
        let Draft { names, parts, .. } = &mut *self.draft.borrow_mut();
        parts.initializers.push(tensor(&names[value.0]));
        value
    }
}
