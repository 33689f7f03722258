//! What only a GPU would otherwise run, as far as the CPU can stand in for one.

use std::path::Path;

use super::*;
use crate::runner::tests::block_on;
use crate::{Deadline, Device, Interrupt, ModelOptions, ModelSpec, Models, cache_dir};

fn tiny(name: &str) -> Arc<Checkpoint> {
    let base_dir = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../tests/data/models/tiny");
    let models =
        Models::new(ModelOptions { cache_dir: cache_dir(), folder: None, base_dir, cores: 1 });
    let spec = ModelSpec { device: Device::Cpu, ..ModelSpec::from_path(name) };
    block_on(models.declare(name, spec).checkpoint()).unwrap()
}

#[test]
fn the_trial_inputs_suit_every_graph() {
    for name in ["llama", "qwen2-vl", "qwen2.5-vl"] {
        let checkpoint = tiny(name);
        checkpoint.try_out(&checkpoint.replicas[0]).unwrap();
    }
}

#[test]
fn a_cache_works_through_a_queue_and_gives_its_room_back() {
    let mut checkpoint = tiny("llama");
    Arc::get_mut(&mut checkpoint).unwrap().replicas[0].runner = Runner::new(Some(0)).unwrap();
    let (budget, deadline, interrupt) =
        (Budget::new(1 << 20), Deadline::default(), Interrupt::default());
    let mut cache = block_on(checkpoint.open(2, 512, &budget)).unwrap();
    assert_eq!(budget.used(), 1 << 19);
    assert!(checkpoint.try_open(1, 1, &budget).unwrap().is_none());

    let inputs = checkpoint.made_up_inputs(&checkpoint.replicas[0].sessions["decoder"]).unwrap();
    let outputs =
        block_on(cache.compute("decoder", [1, 1], inputs, &deadline, &interrupt)).unwrap();
    assert_eq!((outputs[0].0.as_str(), outputs[0].1.shape()), ("next", &[1][..]));
    block_on(cache.copy_row([1, 0], &deadline, &interrupt)).unwrap();
    drop(cache);
    assert_eq!(budget.used(), 0);
}
