//! One module for each released version of the stage interface, behind one enum.
//!
//! A released version never changes. A change that breaks plugins gets a new module, and each
//! module converts to and from the types of the rest of this crate.

mod v0_1;
mod v0_2;

use rayorch_values::Value;
use wasmtime::Result;
use wasmtime::component::{Component, InstancePre, Linker};

pub(crate) use self::v0_1::RawResult;
use crate::state::{State, Store};
use crate::{LoadError, Signature};

const INTERFACE: &str = "rayorch:stage/stage";

/// For each Grain, one value for each input; `None` is a dropped optional input.
pub(crate) type Batch<'a> = [&'a [Option<Value>]];

pub(crate) fn add_to_linker(linker: &mut Linker<State>) -> Result<()> {
    v0_1::add_to_linker(linker)?;
    v0_2::add_to_linker(linker)
}

#[derive(Clone, Copy)]
pub(crate) enum Version {
    V0_1,
}

impl Version {
    /// The version that a component with these exports speaks.
    pub fn find<'a>(exports: impl Iterator<Item = &'a str>) -> Result<Self, LoadError> {
        let mut error = LoadError::NotAPlugin;
        for export in exports {
            match export.split_once('@').unwrap_or((export, "(none)")) {
                (INTERFACE, version) if version.starts_with("0.1.") => return Ok(Self::V0_1),
                (INTERFACE, version) => {
                    let found = version.escape_debug().to_string();
                    error = LoadError::Version { found, supported: "0.1" };
                }
                _ => {}
            }
        }
        Err(error)
    }

    /// Checks that the component exports each function of this version.
    pub fn check(self, component: &Component) -> Result<()> {
        match self {
            Self::V0_1 => v0_1::locate(component).map(drop),
        }
    }

    pub async fn instantiate(self, store: &mut Store, pre: &InstancePre<State>) -> Result<Exports> {
        match self {
            Self::V0_1 => v0_1::Exports::new(store, pre).await.map(Exports::V0_1),
        }
    }
}

/// The functions of one instance. An error that the guest returns is a `StageError::Attempt`.
pub(crate) enum Exports {
    V0_1(v0_1::Exports),
}

impl Exports {
    pub async fn stages(&self, store: &mut Store) -> Result<Vec<String>> {
        match self {
            Self::V0_1(exports) => exports.stages(store).await,
        }
    }

    pub async fn init(&self, store: &mut Store, name: &str, config: &[u8]) -> Result<Signature> {
        match self {
            Self::V0_1(exports) => exports.init(store, name, config).await,
        }
    }

    pub async fn run(&self, store: &mut Store, batch: &Batch<'_>) -> Result<Vec<RawResult>> {
        match self {
            Self::V0_1(exports) => exports.run(store, batch).await,
        }
    }
}
