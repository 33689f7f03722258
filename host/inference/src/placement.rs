//! Chooses the devices that a model is loaded on, and the GPU that runs the next inference.

use std::collections::BTreeMap;

use parking_lot::Mutex;

use crate::{ByteSize, Device, Installation, NoDriver, Unavailable, driver};

#[derive(Debug, Clone)]
pub enum Placement {
    /// Has a reason if `auto` found an NVIDIA driver but could use no GPU.
    Cpu { gpus_unused_because: Option<Unavailable> },
    /// The GPUs' ordinals. Never empty.
    Gpus(Vec<usize>),
}

/// Where a model with this `device` and `memory` goes. Only `auto` may fall back to the CPU.
pub fn place(
    device: Device,
    memory: Option<ByteSize>,
    runtime: &Installation,
) -> Result<Placement, Unavailable> {
    let has_no_gpu = || matches!(driver(), Err(NoDriver::NotInstalled | NoDriver::NoGpu));
    if device == Device::Cpu || (device == Device::Auto && has_no_gpu()) {
        return Ok(Placement::Cpu { gpus_unused_because: None });
    }
    match usable_gpus(device, memory, runtime) {
        Ok(ordinals) => Ok(Placement::Gpus(ordinals)),
        Err(reason) if device == Device::Auto => {
            Ok(Placement::Cpu { gpus_unused_because: Some(reason) })
        }
        Err(reason) => Err(reason.context(format!("device `{device}` cannot be used")).help(
            "`rayorch-host doctor` shows what was found; `device = \"auto\"` allows the CPU",
        )),
    }
}

fn usable_gpus(
    device: Device,
    memory: Option<ByteSize>,
    runtime: &Installation,
) -> Result<Vec<usize>, Unavailable> {
    let all = &driver().map_err(|reason| Unavailable::new(reason.to_string()))?.gpus;
    let asked_for = match device {
        Device::CudaAt(ordinal) => all.get(ordinal..=ordinal).ok_or_else(|| {
            Unavailable::new(format!("the last GPU here is cuda:{}", all.len().saturating_sub(1)))
        })?,
        _ => all,
    };
    if !runtime.has_cuda() {
        let problem = "this ONNX Runtime is built without CUDA (run `rayorch-host setup --cuda`)";
        return Err(Unavailable::new(problem));
    }
    let needed = memory.unwrap_or(ByteSize(0));
    let large_enough = asked_for.iter().filter(|gpu| gpu.memory >= needed);
    let ordinals: Vec<_> = large_enough.map(|gpu| gpu.ordinal).collect();
    if ordinals.is_empty() {
        let problem = format!("no GPU asked for has the {needed} that `memory` names");
        return Err(Unavailable::new(problem));
    }
    Ok(ordinals)
}

/// Inferences queued or running on each GPU, over all models.
pub(crate) struct Loads(Mutex<BTreeMap<usize, usize>>);

impl Loads {
    pub const fn new() -> Self {
        Self(Mutex::new(BTreeMap::new()))
    }

    /// Picks the least busy of `ordinals`, and counts one more inference on it until the drop.
    pub fn book(&self, ordinals: impl Iterator<Item = usize>) -> Option<Booking<'_>> {
        let mut loads = self.0.lock();
        let ordinal = ordinals.min_by_key(|ordinal| loads.get(ordinal).copied().unwrap_or(0))?;
        *loads.entry(ordinal).or_default() += 1;
        Some(Booking { loads: self, ordinal })
    }
}

pub(crate) struct Booking<'a> {
    loads: &'a Loads,
    pub ordinal: usize,
}

impl Drop for Booking<'_> {
    fn drop(&mut self) {
        self.loads.0.lock().entry(self.ordinal).and_modify(|load| *load -= 1);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn work_goes_to_the_least_busy_gpu_whichever_model_made_it_busy() {
        let loads = Loads::new();
        let _pinned = [loads.book(0..1), loads.book(0..1)];
        let mut spread: Vec<_> = (0..4).map(|_| loads.book(0..3).unwrap()).collect();
        assert_eq!(spread.iter().map(|booking| booking.ordinal).collect::<Vec<_>>(), [1, 2, 1, 2]);
        spread.pop();
        assert_eq!(loads.book(0..3).unwrap().ordinal, 2);
    }
}
