//! One long-lived guest. Every call into it goes through [`enter`], which applies the deadline and
//! explains a trap, and what the guest returns is checked against the signature that it declared.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use rayorch_values::{BlobStore, Budget, Value};
use smallvec::SmallVec;

use crate::bindings::{Batch, Exports, RawResult};
use crate::state::{State, Store};
use crate::{Activity, GrainResult, Interrupt, Plugin, Signature, StageError, StageSpec};

const MAX_PORTS: usize = 256;

pub struct Instance {
    store: Store,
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
        let mut store = plugin.new_store(&spec, blobs, interrupt)?;
        let (exports, signature) = enter(&mut store, &mut |_| {}, async |store| {
            let exports = plugin.version.instantiate(store, &plugin.linked).await?;
            let signature = exports.init(store, &spec.name, spec.config.bytes()).await?;
            Ok((exports, signature))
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

    /// Returns one result for each Grain. `activity` is called on this thread, with `Waiting` and
    /// `Computing` in turn; the guest is computing when this starts and when it returns.
    pub fn run(
        &mut self,
        batch: &[impl AsRef<[Option<Value>]>],
        activity: &mut dyn FnMut(Activity),
    ) -> Result<Vec<GrainResult>, StageError> {
        self.run_grains(&batch.iter().map(AsRef::as_ref).collect::<Vec<_>>(), activity)
    }

    /// Not generic, so that wasmtime's call machinery is compiled once and not in each caller.
    fn run_grains(
        &mut self,
        batch: &Batch<'_>,
        activity: &mut dyn FnMut(Activity),
    ) -> Result<Vec<GrainResult>, StageError> {
        let blobs = &mut self.store.data_mut().blobs;
        let inputs = batch.iter().copied().flatten().flatten();
        inputs.flat_map(Value::blobs).for_each(|blob| blobs.lend(blob));
        let exports = &self.exports;
        let raw = enter(&mut self.store, activity, async |store| exports.run(store, batch).await);
        let outcomes = raw.and_then(|raw| self.accept(raw, batch.len()));
        self.store.data_mut().blobs.end_batch();
        outcomes
    }

    fn accept(&self, raw: Vec<RawResult>, grains: usize) -> Result<Vec<GrainResult>, StageError> {
        if raw.len() != grains {
            let count = raw.len();
            let cause = format!("the stage returned {count} outcomes for a batch of {grains}");
            return Err(StageError::Attempt(cause));
        }
        let log = &self.store.data().log;
        let mut outcomes = Vec::with_capacity(grains);
        for outcome in raw {
            outcomes.push(match outcome {
                RawResult::Values(values) => GrainResult::Values(self.decode(values)?),
                RawResult::RecordFailure(cause) => GrainResult::RecordFailure(log.clean(&cause)),
                RawResult::GroupFailure(cause) => GrainResult::GroupFailure(log.clean(&cause)),
            });
        }
        Ok(outcomes)
    }

    fn decode(&self, encoded: Vec<Vec<u8>>) -> Result<SmallVec<[Value; 1]>, StageError> {
        let (outputs, blobs) = (&self.signature.outputs, &self.store.data().blobs);
        if encoded.len() != outputs.len() {
            let (count, declared) = (encoded.len(), outputs.len());
            let cause = format!("the stage returned {count} values but declares {declared}");
            return Err(StageError::Attempt(cause));
        }
        let mut values = SmallVec::with_capacity(outputs.len());
        for (bytes, port) in encoded.into_iter().zip(outputs) {
            let resolve = |id| blobs.find(id).cloned();
            let value = Value::decode(&bytes, &self.spec.limits.value, blobs.budget(), resolve)
                .map_err(|error| StageError::Attempt(format!("output `{}`: {error}", port.name)))?;
            port.check_output(&value)?;
            values.push(value);
        }
        Ok(values)
    }
}

impl Plugin {
    /// The names of the plugin's stages. This runs the plugin, with nothing granted.
    pub fn stages(&self) -> Result<Vec<String>, StageError> {
        let spec = StageSpec { call: "plugin".to_owned(), ..StageSpec::default() };
        let blobs = BlobStore::new(Budget::new(spec.limits.memory_bytes), std::env::temp_dir());
        let mut store = self.new_store(&spec, &blobs, Interrupt::default())?;
        let names = enter(&mut store, &mut |_| {}, async |store| {
            self.version.instantiate(store, &self.linked).await?.stages(store).await
        })?;
        Ok(names.iter().map(|name| store.data().log.clean(name)).collect())
    }

    fn new_store(
        &self,
        spec: &StageSpec,
        blobs: &BlobStore,
        interrupt: Interrupt,
    ) -> Result<Store, StageError> {
        let state = State::new(spec, self.cache_folder.as_deref(), blobs, interrupt)?;
        let mut store = Store::new(self.linked.engine(), state);
        store.limiter(|state| &mut state.memory);
        // Lists may overlap in the guest's memory, so one call could otherwise make the host copy
        // far more than the guest holds.
        store.set_hostcall_fuel(usize::try_from(spec.limits.memory_bytes).unwrap_or(usize::MAX));
        store.set_epoch_deadline(1);
        store.epoch_deadline_callback(|store| {
            store.data().pacer.check()?;
            Ok(wasmtime::UpdateDeadline::Continue(1))
        });
        Ok(store)
    }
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
    store: &mut Store,
    activity: &mut dyn FnMut(Activity),
    call: impl AsyncFnOnce(&mut Store) -> wasmtime::Result<T>,
) -> Result<T, StageError> {
    let pacer = store.data().pacer.clone();
    pacer.begin();
    // A guest reaches a lot of library code, and a bug there should cost only the attempt.
    let result = catch_unwind(AssertUnwindSafe(|| pacer.block_on(activity, call(store))))
        .unwrap_or_else(|_| wasmtime::bail!("a host function panicked"));

    let state = store.data_mut();
    state.nn.end_call();
    let stderr_tail = state.log.end_batch();
    // These override `result`, where a guest may have blamed a stopped inference on its Grain.
    if pacer.interrupt.is_triggered() {
        return Err(StageError::Interrupted);
    } else if let Some(cause) = state.nn.fatal.take() {
        return Err(StageError::Fatal(cause));
    }
    result.map_err(|error| match StageError::from_trap(&error, &stderr_tail) {
        StageError::Attempt(cause) => StageError::Attempt(state.log.clean(&cause)),
        other => other,
    })
}
