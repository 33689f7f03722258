//! Chooses the devices that a model is loaded on, and the GPU that runs the next inference.

use std::collections::BTreeMap;

use parking_lot::Mutex;

use crate::{ByteSize, Device, Driver, Gpu, Installation, NoDriver, Toolkit, Unavailable};
use crate::{driver, free_memory};

#[derive(Debug, Clone)]
pub enum Placement {
    /// Has a reason if `auto` found an NVIDIA driver but could use no GPU.
    Cpu { gpus_unused_because: Option<Unavailable> },
    /// The GPUs' ordinals. Never empty.
    Gpus(Vec<usize>),
}

/// Where a model with this `device` goes. A GPU on which less than `memory` is free is left out.
/// Only `auto` may fall back to the CPU.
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
    let driver = driver().map_err(|reason| Unavailable::new(reason.to_string()))?;
    let all = &driver.gpus;
    let asked_for = match device {
        Device::CudaAt(ordinal) => all.get(ordinal..=ordinal).ok_or_else(|| {
            Unavailable::new(format!("the last GPU here is cuda:{}", all.len().saturating_sub(1)))
        })?,
        _ => all,
    };
    check_build(runtime, driver)?;
    let Some(needed) = memory else {
        return Ok(asked_for.iter().map(|gpu| gpu.ordinal).collect());
    };
    // A GPU that is too full to start a context cannot say what is free.
    let free = |gpu: &Gpu| (gpu.ordinal, free_memory(gpu.ordinal).unwrap_or(ByteSize(0)));
    let (roomy, full): (Vec<_>, Vec<_>) =
        asked_for.iter().map(free).partition(|&(_, free)| free >= needed);
    if roomy.is_empty() {
        let most = full.into_iter().map(|(_, free)| free).max().unwrap_or(ByteSize(0));
        return Err(Unavailable::new(format!(
            "no GPU asked for has the {needed} that `memory` names: at most {most} is free"
        )));
    }
    Ok(roomy.into_iter().map(|(ordinal, _)| ordinal).collect())
}

/// Checks that `runtime` is a CUDA build that `driver` can run.
fn check_build(runtime: &Installation, driver: &Driver) -> Result<(), Unavailable> {
    if !runtime.has_cuda() {
        let problem = "this ONNX Runtime is built without CUDA (run `rayorch-host setup --cuda`)";
        return Err(Unavailable::new(problem));
    }
    let Some(built_for) = runtime.toolkit().filter(|toolkit| !toolkit.runs_on(driver)) else {
        return Ok(());
    };
    let [best, _] = Toolkit::best_first(Some(driver));
    let remedy = if best.runs_on(driver) {
        format!("`rayorch-host setup --cuda` installs the build for {best}")
    } else {
        "update the driver".to_owned()
    };
    Err(Unavailable::new(format!(
        "this ONNX Runtime is built for {built_for}, which needs NVIDIA driver {} or later ({remedy})",
        built_for.oldest_driver()
    )))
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
