//! A deterministic simulation test of the scheduler in `rayorch-core`.
//!
//! From one seed, [`check_seed`] does three things:
//!
//! 1. `generate` makes a random valid program.
//! 2. `world` runs it on the real scheduler with fake workers and a fake clock, injecting delays,
//!    traps, duplicate and stale reports, lost workers and lost blobs.
//! 3. `reference` evaluates the same program with no scheduling, and the two results are compared.
//!
//! All randomness comes from the seed, so a seed replays a failure exactly. Grain, Port, Item,
//! Domain and Call are defined in docs/pipelines.md.

mod generate;
mod reference;
mod stage;
mod world;

use std::collections::BTreeMap;
use std::num::NonZeroUsize;
use std::time::Duration;

use fastrand::Rng;
use rayorch_core::{Outcome, Plan, PlanBuilder, Reservation, Stage, flow};
use serde_json::{Value, json};

use crate::program::Program;
use reference::{Item, Reference};
pub use world::{Faults, Tally};

/// Runs the random program of `seed` under a random schedule with random faults.
pub fn check_seed(seed: u64) -> Result<Tally, String> {
    let mut rng = Rng::with_seed(seed);
    let (program, inputs) = random_case(&mut rng);
    let faults = Faults::random(&mut rng);
    check(&program, &inputs, faults, &mut rng).map_err(|error| {
        format!("seed {seed} (replay with `./x simulate {seed} 1`): {error}\n{}", program.flow())
    })
}

pub fn random_case(rng: &mut Rng) -> (Program, Vec<Vec<Value>>) {
    let program = generate::program(rng);
    let inputs = rng.usize(1..6);
    let inputs = (0..inputs).map(|_| program.sources.iter().map(|_| json!(rng.u16(..))).collect());
    let inputs = inputs.collect();
    (program, inputs)
}

/// Runs `program` in the simulated world, and compares each output with the reference. `rng` picks
/// the policy, batch sizes, admission, memory pressure and completion order.
pub fn check(
    program: &Program,
    inputs: &[Vec<Value>],
    faults: Faults,
    rng: &mut Rng,
) -> Result<Tally, String> {
    let plan = compile(program, rng)?;
    let (finished, mut tally) = world::run(plan, program, inputs, faults, rng)?;
    for (input, finished) in inputs.iter().zip(finished) {
        let reference = Reference::evaluate(program, input, faults.hazards);
        for (port, output) in program.outputs.iter().zip(finished.outputs) {
            let rows = output.rows.into_iter().map(|(path, held)| (path.to_vec(), held.value));
            let got = match output.outcome {
                Outcome::Present => Ok(rows.collect()),
                Outcome::Dropped => Err(Item::Dropped),
                Outcome::Failed | Outcome::Suppressed => Err(Item::Lost),
            };
            let expected = reference.output(port);
            if got == Err(Item::Lost) && finished.failures.iter().all(|failure| failure.tolerated) {
                return Err(format!("`{port}` of {input:?} is lost with no failure to explain it"));
            } else if expected == Err(Item::Racy) {
                tally.racy_outputs += 1;
            } else if got == expected {
                tally.checked_outputs += 1;
            } else {
                return Err(format!("`{port}` of {input:?} is {got:?}, not {expected:?}"));
            }
        }
    }
    Ok(tally)
}

/// The reference evaluator's result for `port`, in the form of a conformance case. `None` if the
/// result depends on timing.
pub fn reference_outcome(program: &Program, input: &[Value], port: &str) -> Option<Value> {
    match Reference::evaluate(program, input, 0).output(port) {
        Ok(mut rows) => Some(rows.remove(0).1),
        Err(Item::Dropped) => Some(json!("dropped")),
        Err(Item::Lost) => Some(json!("lost")),
        Err(_) => None,
    }
}

fn compile(program: &Program, rng: &mut Rng) -> Result<Plan, String> {
    let mut stages = BTreeMap::new();
    for (name, node) in program.calls() {
        let mut stage = Stage::untyped(node.inputs.len(), node.out.len());
        stage.options.batch = NonZeroUsize::new(*rng.choice(&[1, 2, 3, 7, 64]).unwrap()).unwrap();
        stage.options.linger = Duration::from_millis(rng.u64(..30));
        if rng.u8(..4) == 0 {
            stage.options.reservation = Reservation::ParentBound;
        }
        // Enough retries that transient faults alone never fail a Grain.
        (stage.options.retries, stage.options.lost_retries) =
            (world::MOST_FAULTS, 2 * world::MOST_FAULTS + 2);
        stages.insert(name, stage);
    }
    let mut plan = PlanBuilder::default();
    let mut scope = program.sources.iter().map(|name| (name.clone(), plan.source(name))).collect();
    let text = program.flow();
    flow::parse(&text)
        .and_then(|parsed| flow::compile(&parsed, &stages, &mut plan, &mut scope))
        .map_err(|error| error.message)?;
    for port in &program.outputs {
        plan.sink(port, scope[port]);
    }
    plan.finish().map_err(|error| error.message)
}
