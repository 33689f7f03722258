//! Runs a generative model from its published files, through the graphs of `rayorch_graphs`.
//!
//! A [`Checkpoint`] is loaded once on each of its devices, for all the stages that use it. A stage
//! opens a [`Cache`] on one of them, and runs the graphs on ranges of that cache's rows.

mod bounds;
mod cache;
mod description;
mod memory;
mod room;
mod state;
#[cfg(test)]
mod tests;

use std::collections::BTreeMap;
use std::sync::Arc;

use rayorch_graphs::{Precision, State};
use rayorch_values::Budget;

use crate::runner::Runner;
use crate::session::{Session, SessionOptions, Weights, device_name};
use crate::stop::StopFlag;
use crate::{ByteSize, InferError, InferErrorKind, NamedOperand, Runtime};
use bounds::Bounds;
pub use cache::Cache;
use cache::{Call, Held};
pub(crate) use description::Description;
use room::{FREED, Share, Turn};
use state::Tensors;

pub struct Checkpoint {
    /// One for each device.
    replicas: Vec<Replica>,
    state: Vec<State>,
    precision: Precision,
    vocabulary: u32,
    max_tokens: u64,
    /// The side of the image in a trial, for a model that takes any size.
    trial_pixels: u32,
    /// Those who wait for room get it in order, so that small caches cannot starve a large one.
    line: tokio::sync::Mutex<()>,
}

struct Replica {
    share: Share,
    runner: Runner,
    sessions: BTreeMap<&'static str, Arc<Session>>,
}

impl Checkpoint {
    /// `devices` are GPUs, or `None` alone for the CPU.
    pub(crate) fn load(
        runtime: &Runtime,
        description: &Description,
        options: SessionOptions,
        devices: &[Option<usize>],
    ) -> Result<Self, InferError> {
        let Description { config, weights, folder, vocabulary } = description;
        let precision = if devices == [None] { Precision::F32 } else { Precision::F16 };
        let model = rayorch_graphs::build(config, weights, precision)
            .map_err(|error| InferError::invalid_model(error.to_string()))?;
        let weight_bytes = model.graphs.iter().map(|graph| graph.weight_bytes).sum();
        let after_weights = |memory: ByteSize| {
            memory.0.checked_sub(weight_bytes).ok_or_else(|| {
                let weights = ByteSize(weight_bytes);
                let problem = format!("its weights take {weights}, and `memory` is {memory}");
                InferError::new(InferErrorKind::OutOfMemory, problem)
            })
        };
        let for_caches = options.memory.map(after_weights).transpose()?;

        let mut checkpoint = Self {
            replicas: Vec::new(),
            state: model.state,
            precision,
            vocabulary: *vocabulary,
            max_tokens: model.max_tokens,
            trial_pixels: description.smallest_image(),
            line: tokio::sync::Mutex::new(()),
        };
        for &gpu in devices {
            let mut sessions = BTreeMap::new();
            for graph in &model.graphs {
                let weights = Weights::Bytes { bytes: &graph.onnx, folder: Some(folder) };
                sessions
                    .insert(graph.name, Arc::new(Session::open(runtime, weights, options, gpu)?));
            }
            let replica =
                Replica { share: Share::new(gpu, for_caches), runner: Runner::new(gpu)?, sessions };
            if gpu.is_some() {
                checkpoint.try_out(&replica)?;
            }
            checkpoint.replicas.push(replica);
        }
        Ok(checkpoint)
    }

    /// Runs each graph once, so that a broken install stops the run before any input can be blamed.
    fn try_out(&self, replica: &Replica) -> Result<(), InferError> {
        let bounds = Bounds { vocabulary: self.vocabulary, tokens: 8 };
        let size = [1, bounds.tokens];
        let tensors = Tensors::zeroed(&self.state, self.precision, replica.share.gpu, size)?;
        for (&graph, session) in &replica.sessions {
            let Some(inputs) = self.made_up_inputs(session) else { continue };
            let call = Call { graph, first: 0, count: 1, inputs };
            // SAFETY: the tensors were made for this device and these bounds, and are not shared.
            let outputs = unsafe { call.run(session, &tensors, bounds, &StopFlag::new()?) };
            let read =
                outputs.and_then(|all| all.iter().try_for_each(|(_, it)| it.read().map(drop)));
            read.map_err(|error| session.locate(error))?;
        }
        Ok(())
    }

    /// For one row, and one token or image.
    fn made_up_inputs(&self, session: &Session) -> Option<Vec<NamedOperand>> {
        let size =
            |name: &str, axis| if name == "pixels" && axis > 1 { self.trial_pixels } else { 1 };
        let inputs = session.made_up_inputs(size)?.into_iter().map(|(name, mut tensor)| {
            if name == "adjust_penalty" {
                tensor.data = 1_f32.to_le_bytes().to_vec().into();
            }
            (name, tensor.into())
        });
        Some(inputs.collect())
    }

    /// `rayorch.device`, `rayorch.max_tokens`, or `rayorch.graphs`: a JSON list of names.
    pub fn metadata(&self, key: &str) -> Option<String> {
        let first = self.replicas.first()?;
        match key {
            "rayorch.device" => Some(device_name(first.share.gpu).to_owned()),
            "rayorch.max_tokens" => Some(self.max_tokens.to_string()),
            "rayorch.graphs" => {
                Some(serde_json::Value::from_iter(first.sessions.keys().copied()).to_string())
            }
            _ => None,
        }
    }

    /// Opens a cache whose rows each have room for `tokens`, and waits while other caches fill the
    /// devices. It has fewer than `rows` if no device could ever hold that many. On the CPU it
    /// counts against `budget`, unless the model has a `memory` of its own.
    pub async fn open(
        self: &Arc<Self>,
        rows: u32,
        tokens: u32,
        budget: &Budget,
    ) -> Result<Cache, InferError> {
        let _first_in_line = self.line.lock().await;
        loop {
            // Made before the attempt, so that a cache that is dropped during it is not missed.
            let freed = FREED.notified();
            match self.try_open(rows, tokens, budget)? {
                Some(cache) => return Ok(cache),
                None => freed.await,
            }
        }
    }

    /// Like [`Self::open`], but returns `None` where that would wait.
    pub fn try_open(
        self: &Arc<Self>,
        rows: u32,
        tokens: u32,
        budget: &Budget,
    ) -> Result<Option<Cache>, InferError> {
        if rows == 0 || tokens == 0 {
            return Err(InferError::invalid("a cache needs at least one row and one token"));
        }
        if u64::from(tokens) > self.max_tokens {
            let most = self.max_tokens;
            let problem =
                format!("a sequence of {tokens} tokens is longer than the model's {most}");
            return Err(InferError::invalid(problem));
        }
        let row_bytes = state::row_bytes(&self.state, self.precision, tokens).max(1);
        let mut turn = Turn::take();
        let rooms =
            self.replicas.iter().map(|replica| turn.room(&replica.share, budget, row_bytes));
        let rooms = rooms.collect::<Result<Vec<_>, _>>()?;

        let most_bytes = rooms.iter().map(|room| room.most_bytes).max().unwrap_or(0);
        let rows = u64::from(rows).min(most_bytes / row_bytes);
        if rows == 0 {
            let (needed, most) = (ByteSize(row_bytes), ByteSize(most_bytes));
            return Err(InferError::new(
                InferErrorKind::OutOfMemory,
                format!(
                    "a sequence of {tokens} tokens needs a cache of {needed}, and the device or \
                     the model's `memory` leaves only {most}"
                ),
            ));
        }
        let emptiest = rooms.iter().enumerate().max_by_key(|(_, room)| room.free_bytes);
        let Some((replica, _)) = emptiest.filter(|(_, room)| room.free_bytes >= rows * row_bytes)
        else {
            return Ok(None);
        };
        let share = &self.replicas[replica].share;
        let tensors =
            Tensors::zeroed(&self.state, self.precision, share.gpu, [rows as u32, tokens])?;
        Ok(Some(Cache {
            held: Arc::new(Held { tensors, _lease: turn.lease(share, budget, rows * row_bytes) }),
            checkpoint: Arc::clone(self),
            replica,
            bounds: Bounds { vocabulary: self.vocabulary, tokens },
        }))
    }
}
