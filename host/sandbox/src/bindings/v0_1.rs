//! Version 0.1 of wit/stage.wit.
//!
//! Written by hand because generated bindings own their arguments, which would copy each value and
//! blob once more. wasmtime checks every type here against the component.

use rayorch_values::{Bytes, Value};
use wasmtime::component::{
    Component, ComponentExportIndex, ComponentType, Func, InstancePre, Lift, Linker, WasmList,
    WasmStr,
};
use wasmtime::{Result, StoreContextMut, format_err};

use super::Batch;
use crate::StageError;
use crate::state::{State, Store};

#[derive(ComponentType, Lift, Clone, Copy)]
#[component(enum)]
#[repr(u8)]
#[expect(dead_code, reason = "only guests make these")]
enum Level {
    #[component(name = "debug")]
    Debug,
    #[component(name = "info")]
    Info,
    #[component(name = "warn")]
    Warn,
    #[component(name = "error")]
    Error,
}

#[derive(ComponentType, Lift, Clone, Copy)]
#[component(enum)]
#[repr(u8)]
#[expect(dead_code, reason = "only guests make these")]
enum Shape {
    #[component(name = "any")]
    Any,
    #[component(name = "boolean")]
    Boolean,
    #[component(name = "list")]
    List,
}

#[derive(ComponentType, Lift)]
#[component(record)]
struct Port {
    name: String,
    shape: Shape,
    optional: bool,
}

#[derive(ComponentType, Lift)]
#[component(record)]
struct Signature {
    inputs: Vec<Port>,
    outputs: Vec<Port>,
}

/// The WIT's `outcome`: a Grain's result, before its values have been validated.
#[derive(ComponentType, Lift)]
#[component(variant)]
pub(crate) enum RawResult {
    #[component(name = "values")]
    Values(Vec<Vec<u8>>),
    #[component(name = "record-failure")]
    RecordFailure(String),
    #[component(name = "group-failure")]
    GroupFailure(String),
}

type Caller<'a> = StoreContextMut<'a, State>;

pub(super) fn add_to_linker(linker: &mut Linker<State>) -> Result<()> {
    let mut blobs = linker.instance("rayorch:stage/blobs@0.1.0")?;
    blobs
        .func_wrap("size", |caller: Caller, (id,): (u64,)| Ok((caller.data().blobs.size(id)?,)))?;
    blobs.func_wrap("read", read_blob)?;
    blobs.func_wrap("write", write_blob)?;
    linker.instance("rayorch:stage/log@0.1.0")?.func_wrap("write", write_log)
}

fn read_blob(caller: Caller, (id, offset, len): (u64, u64, u32)) -> Result<(Bytes,)> {
    let State { blobs, memory, .. } = caller.data();
    let len = blobs.size(id)?.saturating_sub(offset).min(len.into());
    memory.check(len)?;
    Ok((blobs.read(id, offset, len)?,))
}

fn write_blob(mut caller: Caller, (bytes,): (WasmList<u8>,)) -> Result<(u64,)> {
    caller.data_mut().blobs.admit(bytes.len() as u64)?;
    let bytes = bytes.as_le_slice(&caller).to_vec();
    Ok((caller.data_mut().blobs.write(bytes)?,))
}

fn write_log(caller: Caller, (level, message): (Level, WasmStr)) -> Result<()> {
    let level = match level {
        Level::Debug => tracing::Level::DEBUG,
        Level::Info => tracing::Level::INFO,
        Level::Warn => tracing::Level::WARN,
        Level::Error => tracing::Level::ERROR,
    };
    caller.data().log.write(level, &message.to_str(&caller)?)
}

pub(crate) struct Exports {
    stages: Func,
    init: Func,
    run: Func,
}

pub(super) fn locate(component: &Component) -> Result<[ComponentExportIndex; 3]> {
    let interface = component.get_export_index(None, "rayorch:stage/stage@0.1.0");
    let find = |name| {
        let index = component.get_export_index(interface.as_ref(), name);
        index.ok_or_else(|| format_err!("it has no function `{name}`"))
    };
    Ok([find("stages")?, find("init")?, find("run")?])
}

impl Exports {
    pub async fn new(store: &mut Store, linked: &InstancePre<State>) -> Result<Self> {
        let instance = linked.instantiate_async(&mut *store).await?;
        let [stages, init, run] = locate(linked.component())?.map(|index| {
            instance.get_func(&mut *store, index).ok_or_else(|| format_err!("not a function"))
        });
        Ok(Self { stages: stages?, init: init?, run: run? })
    }

    pub async fn stages(&self, store: &mut Store) -> Result<Vec<String>> {
        Ok(self.stages.typed::<(), (Vec<String>,)>(&*store)?.call_async(store, ()).await?.0)
    }

    pub async fn init(
        &self,
        store: &mut Store,
        name: &str,
        config: &[u8],
    ) -> Result<crate::Signature> {
        let (reply,): (Result<_, _>,) =
            self.init.typed(&*store)?.call_async(store, (name, config)).await?;
        let Signature { inputs, outputs } = reply.map_err(StageError::Attempt)?;
        let convert = |ports: Vec<Port>| ports.into_iter().map(Into::into).collect();
        Ok(crate::Signature { inputs: convert(inputs), outputs: convert(outputs) })
    }

    pub async fn run(&self, store: &mut Store, batch: &Batch<'_>) -> Result<Vec<RawResult>> {
        let mut inputs = Vec::with_capacity(batch.iter().map(|grain| grain.len()).sum());
        inputs
            .extend(batch.iter().copied().flatten().map(|input| input.as_ref().map(Value::bytes)));
        let mut rest = &inputs[..];
        let grains = batch.iter().map(|grain| rest.split_off(..grain.len()).unwrap_or_default());
        let grains: Vec<&[Option<&[u8]>]> = grains.collect();
        let (reply,): (Result<_, _>,) =
            self.run.typed(&*store)?.call_async(store, (&grains[..],)).await?;
        Ok(reply.map_err(StageError::Attempt)?)
    }
}

impl From<Port> for crate::Port {
    fn from(Port { name, shape, optional }: Port) -> Self {
        let shape = match shape {
            Shape::Any => crate::Shape::Any,
            Shape::Boolean => crate::Shape::Boolean,
            Shape::List => crate::Shape::List,
        };
        Self { name, shape, optional }
    }
}
