//! One long-lived guest, and the checks on all that it returns.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use rayorch_values::{BlobStore, Budget, Value};
use smallvec::SmallVec;
use wasmtime::Store;

use crate::bindings::{Exports, RawResult};
use crate::state::State;
use crate::{Activity, GrainResult, Interrupt, Plugin, Signature, StageError, StageSpec};

const MAX_PORTS: usize = 256;

pub struct Instance {
    store: Store<State>,
    exports: Exports,
    spec: Arc<StageSpec>,
    signature: Signature,
}

impl Instance {
    /// Instantiates `plugin` and calls its `init`, under the limits of a batch.
    pub fn new(
        plugin: &Plugin,
        spec: Arc<StageSpec>,
        blobs: &BlobStore,
        interrupt: Interrupt,
    ) -> Result<Self, StageError> {
        let mut store = State::new_store(plugin, &spec, blobs, interrupt)?;
        let (exports, signature) = enter(&mut store, &mut |_| {}, async |store| {
            let exports = Exports::instantiate(store, plugin).await?;
            let signature = exports.init(store, &spec.name, spec.config.bytes()).await?;
            Ok((exports, signature.map_err(StageError::Attempt)?))
        })?;
        store.data_mut().blobs.end_batch();
        let signature = printable(signature, store.data())?;
        Ok(Self { store, exports, spec, signature })
    }

    pub fn signature(&self) -> &Signature {
        &self.signature
    }

    /// The size of the guest's memory, which never shrinks.
    pub fn memory_bytes(&self) -> u64 {
        self.store.data().memory.bytes()
    }

    /// Gives one outcome for each Grain. `activity` is called on this thread, with `Waiting` and
    /// `Computing` in turn; the guest is computing when this starts and when it returns.
    pub fn run(
        &mut self,
        batch: &[impl AsRef<[Option<Value>]>],
        activity: &mut dyn FnMut(Activity),
    ) -> Result<Vec<GrainResult>, StageError> {
        self.run_grains(&batch.iter().map(AsRef::as_ref).collect::<Vec<_>>(), activity)
    }

    /// Not generic, so that callers do not each compile wasmtime's half of it.
    fn run_grains(
        &mut self,
        batch: &[&[Option<Value>]],
        activity: &mut dyn FnMut(Activity),
    ) -> Result<Vec<GrainResult>, StageError> {
        let blobs = &mut self.store.data_mut().blobs;
        batch
            .iter()
            .copied()
            .flatten()
            .flatten()
            .flat_map(Value::blobs)
            .for_each(|blob| blobs.lend(blob));
        let exports = &self.exports;
        let raw = enter(&mut self.store, activity, async |store| {
            Ok(exports.run(store, batch).await?.map_err(StageError::Attempt)?)
        });
        let outcomes =
            raw.and_then(|raw| self.accept(raw, batch.len()).map_err(StageError::Attempt));
        self.store.data_mut().blobs.end_batch();
        outcomes
    }

    fn accept(&self, raw: Vec<RawResult>, grains: usize) -> Result<Vec<GrainResult>, String> {
        if raw.len() != grains {
            let count = raw.len();
            return Err(format!("the stage returned {count} outcomes for a batch of {grains}"));
        }
        let log = &self.store.data().log;
        let accept_one = |outcome| match outcome {
            RawResult::Values(values) => self.decode(values).map(GrainResult::Values),
            RawResult::RecordFailure(cause) => Ok(GrainResult::RecordFailure(log.clean(&cause))),
            RawResult::GroupFailure(cause) => Ok(GrainResult::GroupFailure(log.clean(&cause))),
        };
        let mut outcomes = Vec::with_capacity(grains);
        for outcome in raw {
            outcomes.push(accept_one(outcome)?);
        }
        Ok(outcomes)
    }

    fn decode(&self, encoded: Vec<Vec<u8>>) -> Result<SmallVec<[Value; 1]>, String> {
        let (outputs, blobs) = (&self.signature.outputs, &self.store.data().blobs);
        if encoded.len() != outputs.len() {
            let (count, declared) = (encoded.len(), outputs.len());
            return Err(format!("the stage returned {count} values but declares {declared}"));
        }
        let mut values = SmallVec::with_capacity(outputs.len());
        for (bytes, port) in encoded.into_iter().zip(outputs) {
            let resolve = |id| blobs.find(id).cloned();
            let value = Value::decode(&bytes, &self.spec.limits.value, blobs.budget(), resolve)
                .map_err(|error| format!("output `{}`: {error}", port.name))?;
            port.check_output(&value)?;
            values.push(value);
        }
        Ok(values)
    }
}

pub(crate) fn stages(plugin: &Plugin) -> Result<Vec<String>, StageError> {
    let spec = StageSpec { call: "plugin".to_owned(), ..StageSpec::default() };
    let blobs = BlobStore::new(Budget::new(spec.limits.memory_bytes), std::env::temp_dir());
    let mut store = State::new_store(plugin, &spec, &blobs, Interrupt::default())?;
    let names = enter(&mut store, &mut |_| {}, async |store| {
        Exports::instantiate(store, plugin).await?.stages(store).await
    })?;
    Ok(names.iter().map(|name| store.data().log.clean(name)).collect())
}

fn printable(mut signature: Signature, state: &State) -> Result<Signature, StageError> {
    if signature.inputs.len().max(signature.outputs.len()) > MAX_PORTS {
        let cause = format!("the stage declares more than {MAX_PORTS} inputs or outputs");
        return Err(StageError::Attempt(cause));
    }
    for port in signature.inputs.iter_mut().chain(&mut signature.outputs) {
        port.name = state.log.clean(&port.name);
    }
    Ok(signature)
}

/// Runs `call` under one deadline and one log allowance, and explains it if it fails.
fn enter<T>(
    store: &mut Store<State>,
    activity: &mut dyn FnMut(Activity),
    call: impl AsyncFnOnce(&mut Store<State>) -> wasmtime::Result<T>,
) -> Result<T, StageError> {
    let pacer = store.data().pacer.clone();
    store.data_mut().nn.begin(pacer.begin());
    // A guest reaches a lot of library code, and a bug there should cost only the attempt.
    let result = catch_unwind(AssertUnwindSafe(|| pacer.block_on(activity, call(store))))
        .unwrap_or_else(|_| wasmtime::bail!("a host function panicked"));

    let state = store.data_mut();
    let last_words = state.log.end_batch();
    // A guest may report a stopped inference as a failure of its Grain, so these come first.
    if pacer.is_interrupted() {
        return Err(StageError::Interrupted);
    } else if let Some(cause) = state.nn.take_fatal() {
        return Err(StageError::Fatal(cause));
    }
    result.map_err(|error| match StageError::from_trap(&error, &last_words) {
        StageError::Attempt(cause) => StageError::Attempt(state.log.clean(&cause)),
        other => other,
    })
}
