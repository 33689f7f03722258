//! The rows of a decoder: their new tokens, and the attention that remembers the earlier ones.

use crate::config::most;
use crate::model::State;
use crate::onnx::Attribute::Int;
use crate::onnx::Dim::{self, Fixed, Free};
use crate::onnx::{Builder, Type, Value};

pub const ROWS: Dim = Free("rows");
pub const TOKENS: Dim = Free("tokens");

/// The inputs `ids` and `lengths`, and what follows from them.
pub struct Sequences {
    /// All rows' new tokens, in one vector.
    pub ids: Value,
    /// The place of each of those in its sequence.
    pub places: Value,
    /// The shape rows, tokens, -1.
    shape: Value,
    /// For each row, the place of its last new token.
    last_places: Value,
    /// The length of the longest row, with its new tokens.
    longest: Value,
}

impl Sequences {
    pub fn new(g: &Builder) -> Self {
        let ids = g.input("ids", Type::I64, &[ROWS, TOKENS]);
        let lengths = g.input("lengths", Type::I32, &[ROWS]);
        let (rows, tokens) = (g.size(ids, 0), g.size(ids, 1));
        // The attention kernel indexes memory by these, and on CUDA it cannot check their values. So
        // none may be negative or above `longest`. If `longest` exceeds the state, the kernel's
        // output no longer fits the memory that is bound to it, and the call fails.
        let lengths = g.reshape(g.clamp(g.cast(lengths, Type::I64), 0, most::TOKENS), &[-1, 1]);
        let totals = g.cast(g.reshape(g.add(lengths, tokens), &[-1]), Type::I32);
        Self {
            ids: g.reshape(ids, &[-1]),
            places: g.reshape(g.add(lengths, g.count_to(tokens)), &[-1]),
            shape: g.concat(&[rows, tokens, g.ints(&[-1])], 0),
            last_places: g.sub(totals, g.cast(g.int(1), Type::I32)),
            longest: g.op_with("ReduceMax", &[totals], &[Int("keepdims", 0)]),
        }
    }

    /// Gives activations the shape rows, tokens, width.
    pub fn by_row(&self, g: &Builder, x: Value) -> Value {
        g.op("Reshape", &[x, self.shape])
    }

    /// The activations of each row's last token, the only one whose logits are needed.
    pub fn last(&self, g: &Builder, x: Value) -> Value {
        g.gather(self.by_row(g, x), g.int(-1), 1)
    }

    /// Causal attention over the new tokens and those in `state`, to which it appends the new ones.
    pub fn attend(&self, g: &Builder, qkv: [Value; 3], heads: i64, state: &[State; 2]) -> Value {
        let [q, k, v] = qkv.map(|x| self.by_row(g, x));
        let [past_k, past_v] = state.each_ref().map(|state| past(g, state));
        let [present_k, present_v] = state.each_ref().map(|state| present(g, state));
        let attended = g.fresh("attended");
        g.node(
            "com.microsoft.GroupQueryAttention",
            &[q, k, v, past_k, past_v, self.last_places, self.longest],
            &[attended, present_k, present_v],
            &[Int("num_heads", heads), Int("kv_num_heads", state[0].heads as i64)],
        );
        g.reshape(attended, &[-1, heads * state[0].head_size as i64])
    }
}

/// The state of one attention layer.
pub fn keys_and_values(name: &str, heads: i64, tokens: Option<i64>, head_size: i64) -> [State; 2] {
    ["key", "value"].map(|part| State {
        name: format!("{name}.{part}"),
        heads: heads as u64,
        fixed_tokens: tokens.map(|tokens| tokens as u64),
        head_size: head_size as u64,
    })
}

pub fn past(g: &Builder, state: &State) -> Value {
    g.input(&format!("past.{}", state.name), g.float(), &shape(state, "past_room"))
}

pub fn present(g: &Builder, state: &State) -> Value {
    g.output(&format!("present.{}", state.name), g.float(), &shape(state, "present_room"))
}

fn shape(state: &State, room: &'static str) -> [Dim; 4] {
    let tokens = state.fixed_tokens.map_or(Free(room), |tokens| Fixed(tokens as i64));
    [ROWS, Fixed(state.heads as i64), tokens, Fixed(state.head_size as i64)]
}
