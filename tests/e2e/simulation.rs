use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use rayorch_tests::checkout;
use rayorch_tests::conformance::{Case, read_lines};
use rayorch_tests::simulator::{self, Faults, Tally};
use serde_json::json;

/// `./x simulate` runs 100,000.
#[test]
fn a_share_of_the_seeds_passes() {
    let mut total = Tally::default();
    for seed in 0..5_000 {
        total += simulator::check_seed(seed).unwrap();
    }
    assert!(
        total.ignored_reports > 1_000 && total.retries > 1_000 && total.lost_workers > 1_000,
        "{total:?}"
    );
    assert!(total.checked_outputs > 100 * total.racy_outputs, "{total:?}");
}

#[test]
fn the_reference_evaluator_agrees_with_the_recorded_cases() {
    let mut compared = 0;
    for case in read_lines::<Case>(checkout().join("tests/data/cases.jsonl")) {
        for (input, expected) in case.inputs.iter().zip(&case.expected) {
            for (port, expected) in case.program.outputs.iter().zip(expected) {
                let Some(got) = simulator::reference_outcome(&case.program, input, port) else {
                    continue;
                };
                let lost = expected == "failed" || expected == "suppressed";
                assert_eq!(got, if lost { json!("lost") } else { expected.clone() }, "{}", case.id);
                compared += 1;
            }
        }
    }
    assert!(compared > 2_000, "only {compared}");
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    /// Each schedule has its own policy, batch sizes, memory pressure and completion order.
    #[test]
    fn results_do_not_depend_on_the_schedule(case: u64, schedules: [u64; 6]) {
        let (program, inputs) = simulator::random_case(&mut fastrand::Rng::with_seed(case));
        for schedule in schedules {
            let checked = simulator::check(&program, &inputs, Faults::default(), &mut fastrand::Rng::with_seed(schedule));
            prop_assert!(checked.is_ok(), "{checked:?}\n{}", program.flow());
        }
    }
}
