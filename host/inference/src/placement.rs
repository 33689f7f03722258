//! Which devices hold a model, and which of them takes the next inference.

use std::collections::BTreeMap;

use parking_lot::Mutex;

use crate::{ByteSize, Device, Installation, NoDriver, Unavailable, driver};

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Placement {
    /// The reason is given when the machine has a driver and the CPU was not asked for.
    Cpu { gpus_unused_because: Option<String> },
    /// By ordinal; never empty.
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
        Err(reason) => Err(Unavailable::new(format!("device `{device}` cannot be used: {reason}"))
            .help(
                "`rayorch-host doctor` shows what was found; `device = \"auto\"` allows the CPU",
            )),
    }
}

fn usable_gpus(
    device: Device,
    memory: Option<ByteSize>,
    runtime: &Installation,
) -> Result<Vec<usize>, String> {
    let all = &driver().map_err(|reason| reason.to_string())?.gpus;
    let asked_for = match device {
        Device::CudaAt(ordinal) => all
            .get(ordinal..=ordinal)
            .ok_or_else(|| format!("the last GPU here is cuda:{}", all.len().saturating_sub(1)))?,
        _ => all,
    };
    if !runtime.has_cuda() {
        return Err(
            "this ONNX Runtime is built without CUDA (run `rayorch-host setup --cuda`)".into()
        );
    }
    let needed = memory.unwrap_or(ByteSize(0));
    let large_enough = asked_for.iter().filter(|gpu| gpu.memory >= needed);
    let ordinals: Vec<_> = large_enough.map(|gpu| gpu.ordinal).collect();
    if ordinals.is_empty() {
        return Err(format!("no GPU asked for has the {needed} that `memory` names"));
    }
    Ok(ordinals)
}

/// Inferences queued or running on each GPU, over all models.
pub(crate) struct Loads(Mutex<BTreeMap<usize, usize>>);

impl Loads {
    pub const fn new() -> Self {
        Self(Mutex::new(BTreeMap::new()))
    }

    /// Books the least busy of `ordinals`, until the booking is dropped.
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
