//! `run`, of wit/0.2.0. That version only adds imports, and the rest of them are in `nn`.

use wasmtime::component::{Linker, WasmStr};
use wasmtime::{Result, StoreContextMut};

use crate::StageError;
use crate::state::State;

pub(super) fn add_to_linker(linker: &mut Linker<State>) -> Result<()> {
    linker.instance("rayorch:stage/run@0.2.0")?.func_wrap("give-up", give_up)
}

fn give_up(caller: StoreContextMut<'_, State>, (cause,): (WasmStr,)) -> Result<()> {
    Err(StageError::Fatal(caller.data().log.clean(&cause.to_str(&caller)?)).into())
}
