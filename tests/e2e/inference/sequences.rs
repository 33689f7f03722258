//! Caches: what they compute, what they refuse, and how they share memory.

use serde_json::{Value, json};

use super::checkpoints::{references, tiny};
use super::{Probe, assert_holds, finish};

/// The tiny Llama's weights take under 1 MiB, and a token of its cache takes 512 bytes. So this
/// leaves room for one row of 4096 tokens, which is 2 MiB, and not for two.
const ROOM_FOR_ONE: &str = "memory = '3MiB'";

fn probe(stage: &str, stage_keys: &str, model_keys: &str) -> Probe {
    Probe::new(stage, stage_keys, &format!("path = {:?}\n{model_keys}", tiny("llama")))
}

#[test]
fn rows_of_different_lengths_step_together_and_leave_in_any_order() {
    let (cases, counts) = (references("llama"), [5, 24, 11, 17]);
    let (prompts, expected): (Vec<_>, Vec<_>) = (cases.iter().zip(counts))
        .map(|(case, count)| {
            let reply = &case["ids"].as_array().unwrap()[..count];
            (json!({"ids": case["prompt_ids"], "reply_tokens": count}), json!(reply))
        })
        .unzip();
    // Several instances run on the one loaded model at once.
    let replies = probe("generate", "replicas = 4", "").ask(&vec![json!(prompts); 12]);
    assert_eq!(replies, vec![json!(expected); 12]);
}

#[test]
fn nothing_that_a_stage_passes_reaches_outside_its_cache() {
    let step = |step: Value| json!({ "step": step });
    let mistakes = [
        (step(json!({"ids": [[1]], "lengths": [8]})), "cannot take 1 more: it has room for 8"),
        (step(json!({"ids": [vec![1; 9]], "lengths": [0]})), "cannot take 9 more"),
        (step(json!({"ids": [[1]], "lengths": [-1]})), "`lengths` holds -1"),
        (step(json!({"ids": [[1]], "lengths": [i32::MAX]})), "`lengths` holds 2147483647"),
        (step(json!({"ids": [[192]], "lengths": [0]})), "`ids` holds 192, outside 0..192"),
        (step(json!({"ids": [[-1]], "lengths": [0]})), "`ids` holds -1"),
        (step(json!({"ids": [[1]], "lengths": [0], "adjust_id": 192})), "`adjust_ids` holds 192"),
        (step(json!({"ids": [[]], "lengths": [0]})), "`ids` is empty"),
        (step(json!({"ids": [[1], [1]], "lengths": [0]})), "`lengths` has 1 rows"),
        (step(json!({"ids": [[1], [1]], "lengths": [0, 0], "count": 1})), "`ids` has 2 rows"),
        (step(json!({"ids": [[1, 1], [1, 1]], "lengths": [0, 3]})), "only if they are all empty"),
        (step(json!({"ids": [[1], [1]], "lengths": [0, 0], "first": 1})), "rows 1..3 are not"),
        (step(json!({"ids": [[1]], "lengths": [0], "first": u32::MAX - 1})), "rows 4294967294.."),
        (step(json!({"ids": [[1]], "lengths": [0], "count": 0})), "rows 0..0 are not"),
        (step(json!({"ids": [[1]], "lengths": [0], "graph": "vision"})), "it has `decoder`"),
        (step(json!({"ids": [[1]], "lengths": [0], "rename": "past.0.key"})), "no input `past.0"),
        (step(json!({"ids": [[1]], "lengths": [0], "rename": "lengths"})), "given twice"),
        (json!({"copy": [0, 2]}), "rows 2..3 are not"),
        (json!({"copy": [u32::MAX, 0]}), "are not some of the cache's 2"),
        (json!({"open": [0, 8]}), "at least one row"),
        (json!({"open": [1, 4097]}), "longer than the model's 4096"),
    ];
    let last_place = step(json!({"ids": [[1]], "lengths": [7], "first": 1}));
    let mut actions = vec![json!({"open": [2, 8]}), last_place.clone()];
    actions.extend(mistakes.iter().map(|(action, _)| action.clone()).chain([last_place]));

    let replies = &probe("script", "", "").ask(&[json!(actions)])[0];
    for (position, (_, expected)) in mistakes.iter().enumerate() {
        assert_holds(&replies[position + 2], &["Record: model `m`", expected]);
    }
    assert!(replies[1].is_array() && replies[1] == replies[actions.len() - 1], "{replies}");
}

#[test]
fn a_new_cache_keeps_nothing_of_an_earlier_one() {
    let open = json!({"open": [1, 64]});
    let fill = json!({"step": {"ids": [(1..60).collect::<Vec<_>>()], "lengths": [0]}});
    let peek = (0..16).map(|id| json!({"step": {"ids": [[id]], "lengths": [60]}}));
    let script = |start: &[&Value]| {
        Value::from_iter(start.iter().copied().cloned().chain(peek.clone()).chain([json!("close")]))
    };
    let scripts = [script(&[&open]), script(&[&open, &fill]), script(&[&open])];
    let replies = probe("script", "replicas = 1", "").ask(&scripts);
    let seen =
        |reply: &Value| Vec::from_iter(reply.as_array().unwrap().iter().rev().take(17).cloned());
    assert_ne!(seen(&replies[0]), seen(&replies[1]));
    assert_eq!(seen(&replies[0]), seen(&replies[2]));
}

#[test]
fn caches_take_turns_and_waiting_costs_neither_time_out_nor_core() {
    let script = json!(["now", {"open": [5, 4096]}, "now", {"sleep_millis": 300}, "now", "close"]);
    let probe = probe("script", "replicas = 10\ntimeout = '2s'\nretries = 0", ROOM_FOR_ONE);
    // The last batch has to wait for longer than its time-out.
    let summary = finish(probe.command(&vec![script; 10]).arg("--cores=1")).exits(0).json();
    assert_eq!(summary["calls"]["probe"]["batches"], 10, "{summary}");

    let replies = probe.replies();
    assert!(replies.iter().all(|reply| reply[1] == json!([1])), "{replies:?}");
    let mut held: Vec<_> = replies.iter().map(|it| [2, 4].map(|at| it[at][0].as_i64())).collect();
    held.sort_unstable();
    assert!(held.as_flattened().is_sorted(), "two caches were open at once: {held:?}");
    // If a waiting batch kept the one core, only one at a time could be in the line.
    assert!(replies.iter().all(|reply| reply[0][0].as_i64() < held[7][0]), "{replies:?}");
}

#[test]
fn a_stage_cannot_wait_for_itself_or_keep_a_cache_from_the_others() {
    let (open, step) =
        (json!({"open": [1, 4096]}), json!({"step": {"ids": [[1]], "lengths": [0]}}));
    let scripts = [json!([open, open, step]), json!([step, open, step])];
    let replies = probe("script", "replicas = 1", ROOM_FOR_ONE).ask(&scripts);
    assert_holds(&replies[0][1], &["Attempt", "no room for another cache"]);
    assert_holds(&replies[1][0], &["only until the batch that opened it returns"]);
    assert!(replies[0][2].is_array() && replies[0][2] == replies[1][2], "{replies:?}");
}

#[test]
fn the_runs_budget_or_the_models_memory_decides_how_many_rows_there_are() {
    let open = [json!([{"open": [u32::MAX, 4096]}])];
    let shared = probe("script", "", "");
    for (budget, rows) in [("64MiB", 16), ("1MiB", 1)] {
        finish(shared.command(&open).args(["--memory", budget])).exits(0);
        assert_eq!(shared.replies(), [json!([[rows]])]);
    }
    let tight = probe("script", "", "memory = '2MiB'");
    assert_holds(&tight.ask(&open)[0], &["needs a cache of 2", "`memory` leaves only"]);
    probe("script", "", "memory = '1KiB'").run(&open).exits(1).says("its weights take");
}
