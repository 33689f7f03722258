//! `wasi:nn/tensor`. It is linked by hand: generated bindings would copy the elements twice on the
//! way out, and before the limit is checked on the way in.

use rayorch_inference::{ElementType, Operand, Tensor};
use rayorch_values::{Budget, Charge};
use wasmtime::StoreContextMut;
use wasmtime::component::{Linker, Resource, ResourceType, WasmList};

use super::NnView;
use super::allowance::{self, Exceeded};
use super::bindings::wasi::nn::tensor::TensorType;
use super::errors::Reply;

pub(super) type Handles = Vec<(String, Resource<HeldTensor>)>;

pub struct HeldTensor {
    pub(super) tensor: Operand,
    _charge: Charge,
}

impl NnView<'_> {
    /// All outputs are charged before any gets a handle, so that an error leaks no handles.
    pub(super) fn hand_over(
        &mut self,
        outputs: Vec<(String, impl Into<Operand>)>,
    ) -> Reply<Handles> {
        let mut held = Vec::new();
        for (name, tensor) in outputs {
            let tensor: Operand = tensor.into();
            match charge(&self.ctx.allowance, tensor.shape().len(), tensor.size_bytes()) {
                Ok(_charge) => held.push((name, HeldTensor { tensor, _charge })),
                Err(exceeded) => {
                    // The error needs some of the allowance too.
                    drop(held);
                    return self.refuse(exceeded);
                }
            }
        }
        let push = |(name, tensor)| Ok((name, self.table.push(tensor)?));
        held.into_iter().map(push).collect::<wasmtime::Result<_>>().map(Ok)
    }
}

fn charge(allowance: &Budget, rank: usize, data_bytes: usize) -> Result<Charge, Exceeded> {
    allowance::charge(allowance, data_bytes.saturating_add(rank.saturating_mul(size_of::<u32>())))
}

type This = (Resource<HeldTensor>,);

pub(super) fn add_to_linker<T: 'static>(
    linker: &mut Linker<T>,
    view: fn(&mut T) -> NnView<'_>,
) -> wasmtime::Result<()> {
    let mut interface = linker.instance("wasi:nn/tensor@0.2.0-rc-2024-10-28")?;
    interface.resource("tensor", ResourceType::host::<HeldTensor>(), move |mut store, index| {
        Ok(view(store.data_mut()).table.delete(Resource::<HeldTensor>::new_own(index)).map(drop)?)
    })?;
    interface.func_wrap(
        "[constructor]tensor",
        move |mut store: StoreContextMut<'_, T>,
              (shape, kind, data): (WasmList<u32>, TensorType, WasmList<u8>)| {
            let _charge = charge(&view(store.data_mut()).ctx.allowance, shape.len(), data.len())?;
            let tensor = Operand::from(Tensor {
                element: kind.into(),
                shape: shape.as_le_slice(&store).iter().map(|&size| u32::from_le(size)).collect(),
                data: data.as_le_slice(&store).to_vec().into(),
            });
            Ok((view(store.data_mut()).table.push(HeldTensor { tensor, _charge })?,))
        },
    )?;
    interface.func_wrap("[method]tensor.dimensions", move |mut store, (this,): This| {
        Ok((view(store.data_mut()).table.get(&this)?.tensor.shape().to_vec(),))
    })?;
    interface.func_wrap("[method]tensor.ty", move |mut store, (this,): This| {
        Ok((TensorType::from(view(store.data_mut()).table.get(&this)?.tensor.element()),))
    })?;
    interface.func_wrap("[method]tensor.data", move |mut store, (this,): This| {
        let NnView { ctx, table } = view(store.data_mut());
        // Host memory is shared, so its only copy is the one into the guest's memory.
        let tensor = table.get(&this)?.tensor.read();
        Ok((tensor.map_err(|error| ctx.lose_device(&error))?.data,))
    })
}

impl From<TensorType> for ElementType {
    fn from(kind: TensorType) -> Self {
        match kind {
            TensorType::Fp16 => Self::F16,
            TensorType::Fp32 => Self::F32,
            TensorType::Fp64 => Self::F64,
            TensorType::Bf16 => Self::Bf16,
            TensorType::U8 => Self::U8,
            TensorType::I32 => Self::I32,
            TensorType::I64 => Self::I64,
        }
    }
}

impl From<ElementType> for TensorType {
    fn from(element: ElementType) -> Self {
        match element {
            ElementType::F16 => Self::Fp16,
            ElementType::F32 => Self::Fp32,
            ElementType::F64 => Self::Fp64,
            ElementType::Bf16 => Self::Bf16,
            ElementType::U8 => Self::U8,
            ElementType::I32 => Self::I32,
            ElementType::I64 => Self::I64,
        }
    }
}
