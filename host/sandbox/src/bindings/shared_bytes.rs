//! Hands shared bytes to a guest as a `list<u8>`, with no copy but the one into its memory.

use std::mem::MaybeUninit;

use rayorch_values::Bytes;
use wasmtime::Result;
use wasmtime::component::__internal::{
    CanonicalAbiInfo, InstanceType, InterfaceType, LowerContext,
};
use wasmtime::component::{ComponentType, Lower};

pub(super) struct SharedBytes(pub Bytes);

// SAFETY: every item is that of `[u8]`, for which wasmtime upholds the trait's contract.
unsafe impl ComponentType for SharedBytes {
    type Lower = <[u8] as ComponentType>::Lower;
    const ABI: CanonicalAbiInfo = <[u8] as ComponentType>::ABI;
    const MAY_REQUIRE_REALLOC: bool = <[u8] as ComponentType>::MAY_REQUIRE_REALLOC;

    fn typecheck(ty: &InterfaceType, types: &InstanceType<'_>) -> Result<()> {
        <[u8]>::typecheck(ty, types)
    }
}

// SAFETY: as above.
unsafe impl Lower for SharedBytes {
    fn linear_lower_to_flat<T>(
        &self,
        context: &mut LowerContext<'_, T>,
        ty: InterfaceType,
        into: &mut MaybeUninit<Self::Lower>,
    ) -> Result<()> {
        <[u8]>::linear_lower_to_flat(&self.0, context, ty, into)
    }

    fn linear_lower_to_memory<T>(
        &self,
        context: &mut LowerContext<'_, T>,
        ty: InterfaceType,
        offset: usize,
    ) -> Result<()> {
        <[u8]>::linear_lower_to_memory(&self.0, context, ty, offset)
    }
}
