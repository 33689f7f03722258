//! Everything that the host keeps for one instance, built from its grants.

use std::path::Path;
use std::sync::Arc;
use std::task::Wake;
use std::time::Instant;

use rayorch_values::BlobStore;
use wasmtime::component::ResourceTable;
use wasmtime_wasi::{FsPerms, WasiCtx, WasiCtxBuilder, WasiCtxView, WasiView};
use wasmtime_wasi_http::{WasiHttpCtx, WasiHttpCtxView, WasiHttpView};

use crate::blobs::Blobs;
use crate::hosts::Hosts;
use crate::http::Outbound;
use crate::interrupt::Listener;
use crate::log::{Channel, Log};
use crate::memory::Memory;
use crate::nn::{NnCtx, NnView};
use crate::pacer::Pacer;
use crate::redact::Redactor;
use crate::{FolderGrant, Interrupt, StageError, StageSpec};

/// Streams, timers, tensors and the like that a guest may hold at once.
const MAX_HANDLES: usize = 4096;
/// With a folder, each handle could be one of the process's file descriptors.
const MAX_HANDLES_WITH_FOLDERS: usize = 512;

pub(crate) type Store = wasmtime::Store<State>;

pub(crate) struct State {
    pub table: ResourceTable,
    pub pacer: Arc<Pacer>,
    /// The zero of the guest's monotonic clock.
    pub started: Instant,
    pub memory: Memory,
    pub blobs: Blobs,
    pub log: Arc<Log>,
    pub nn: NnCtx,
    wasi: WasiCtx,
    http: WasiHttpCtx,
    outbound: Outbound,
    _on_interrupt: Arc<Listener>,
}

impl State {
    pub fn new(
        spec: &StageSpec,
        cache_folder: Option<&Path>,
        blobs: &BlobStore,
        interrupt: Interrupt,
    ) -> Result<Self, StageError> {
        let StageSpec { grants, limits, .. } = spec;
        let read_variable = |name| Some((name, std::env::var(name).ok()?));
        let env: Vec<_> = grants.env.iter().filter_map(read_variable).collect();
        let redactor = Redactor::new(env.iter().map(|(_, value)| value.as_str()));
        let log = Log::new(spec.call.clone(), limits.log_bytes, redactor);

        let mut wasi = WasiCtx::builder();
        wasi.envs(&env).stdout(log.stream(Channel::Stdout)).stderr(log.stream(Channel::Stderr));
        wasi.allow_tcp(false).allow_udp(false).allow_ip_name_lookup(false);
        for folder in &grants.folders {
            grant_folder(&mut wasi, folder, cache_folder)?;
        }
        let mut table = ResourceTable::new();
        table.set_max_capacity(match grants.folders.is_empty() {
            true => MAX_HANDLES,
            false => MAX_HANDLES_WITH_FOLDERS,
        });

        let nn = NnCtx::new(grants, limits.memory_bytes, blobs.budget());
        let pacer = Pacer::new(limits.timeout, interrupt.clone(), nn.deadline.clone());
        let (sleeper, inference) = (pacer.clone(), nn.interrupt.clone());
        let on_interrupt: Arc<Listener> = Arc::new(move || {
            sleeper.wake_by_ref();
            inference.raise();
        });
        interrupt.listen(&on_interrupt);

        Ok(Self {
            table,
            pacer,
            started: Instant::now(),
            memory: Memory::new(limits.memory_bytes, blobs.budget()),
            blobs: Blobs::new(blobs.clone(), limits.blob_bytes),
            outbound: Outbound::new(Hosts::new(&grants.hosts)?, log.clone()),
            log,
            nn,
            wasi: wasi.build(),
            http: WasiHttpCtx::new(),
            _on_interrupt: on_interrupt,
        })
    }

    pub fn nn_view(&mut self) -> NnView<'_> {
        NnView { ctx: &mut self.nn, table: &mut self.table }
    }
}

fn grant_folder(
    wasi: &mut WasiCtxBuilder,
    folder: &FolderGrant,
    cache_folder: Option<&Path>,
) -> Result<(), StageError> {
    let refuse = |reason: &dyn std::fmt::Display| {
        StageError::Fatal(format!("cannot grant the folder {}: {reason}", folder.host.display()))
    };
    let host = folder.host.canonicalize().map_err(|error| refuse(&error))?;
    let cache_folder = cache_folder.and_then(|cache| cache.canonicalize().ok());
    if folder.write && cache_folder.is_some_and(|cache| cache.starts_with(&host)) {
        return Err(refuse(
            &"it holds the cache of compiled plugins, and a stage that could write there could \
              leave the sandbox; grant a narrower folder",
        ));
    }
    let access = if folder.write { FsPerms::ReadWrite } else { FsPerms::ReadOnly };
    wasi.preopened_dir(host, &folder.guest, access).map_err(|error| refuse(&error))?;
    Ok(())
}

impl WasiView for State {
    fn ctx(&mut self) -> WasiCtxView<'_> {
        WasiCtxView { ctx: &mut self.wasi, table: &mut self.table }
    }
}

impl WasiHttpView for State {
    fn http(&mut self) -> WasiHttpCtxView<'_> {
        WasiHttpCtxView { hooks: &mut self.outbound, table: &mut self.table, ctx: &mut self.http }
    }
}
