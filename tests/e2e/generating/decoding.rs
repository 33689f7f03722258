//! How `ask` chooses tokens and ends a reply, and what it does with a request that it cannot take.

use std::collections::BTreeSet;

use serde_json::{Value, json};

use super::asking::{Asker, expected, file, request};
use super::cases;

/// Rewards each token that the reply already has, so that its first comes over and over.
const LOOPING: &str = "config.presence_penalty=-100";

#[test]
fn a_sampled_reply_depends_on_its_seed_and_not_on_its_batch() {
    let (asker, case) = (Asker::new("llama"), &cases("llama")[0]);
    let requests = [
        json!({"temperature": 1.5, "seed": 1}),
        json!({"temperature": 1.5, "seed": 2, "max_tokens": 9}),
        json!({}),
        json!({"temperature": 1.5, "seed": 1, "top_k": 3}),
        json!({"temperature": 1.5, "seed": 1, "top_k": 0}),
        json!({"temperature": 1.5, "seed": 2}),
        json!({"temperature": 1.5, "top_k": 1}),
        json!({"temperature": 1.5, "top_p": 1e-6}),
    ];
    let requests = requests.map(|options| request(case, options));
    let replies = asker.replies(&requests, &[]);
    assert_eq!(asker.replies(&requests, &["batch=1"]), replies);
    assert_eq!([2, 6, 7].map(|index| replies[index].as_str()), [expected(case); 3]);
    assert_eq!(BTreeSet::from([0, 2, 3, 5].map(|index| &replies[index])).len(), 4, "{replies:?}");
    assert!(replies[5].starts_with(&replies[1]));
}

#[test]
fn a_reply_ends_before_its_first_stop_string() {
    let (asker, case) = (Asker::new("llama"), &cases("llama")[0]);
    let whole = expected(case);
    // Each stop string spans several tokens, and starts inside one.
    let (early, late) = (&whole[7..13], &whole[25..31]);
    let requests = [vec![late], vec![late, early]].map(|stop| request(case, json!({"stop": stop})));
    let before = |stop| whole[..whole.find(stop).unwrap()].trim();
    assert_eq!(asker.replies(&requests, &["config.truncated=fail"]), [before(late), before(early)]);
}

#[test]
fn a_reply_at_the_token_limit_fails_or_is_marked() {
    let (asker, case) = (Asker::new("llama"), &cases("llama")[0]);
    let (start, stop) = (expected(case)[..5].trim(), &expected(case)[5..12]);
    let requests = [json!({}), json!({"stop": [stop]})].map(|options| request(case, options));
    asker.run(&requests, &["config.truncated=fail"]).exits(3);
    asker.assert_fails(0, "truncated at the token limit");
    assert_eq!(asker.reply(1), start);

    asker.run(&requests, &["config.truncated=mark"]).exits(0);
    assert_eq!([asker.reply(0), asker.reply(1)], [Value::Null, start.into()]);
}

#[test]
fn a_loop_is_cut_to_one_copy_or_tried_again() {
    let (asker, case) = (Asker::new("qwen2-vl"), &cases("qwen2-vl")[0]);
    let requests = [json!({"top_k": 1}), json!({"max_tokens": 1})].map(|it| request(case, it));
    let with = |setting| [LOOPING, "config.loop_tokens=12", setting];
    let kept = asker.replies(&requests, &with("config.truncated=keep"));
    assert!(kept[0] == kept[1] && !kept[0].is_empty(), "{kept:?}");

    asker.run(&requests, &with("config.truncated=fail")).exits(3);
    asker.assert_fails(0, "repeated itself");

    let hot = asker.replies(&requests, &with("config.retry_temperatures=[1000.0]"));
    assert!(BTreeSet::from_iter(hot[0].chars()).len() > 8, "{hot:?}");
}

#[test]
fn each_penalty_acts_on_its_own_row() {
    let (asker, case) = (Asker::new("qwen2-vl"), &cases("qwen2-vl")[0]);
    let requests = [
        json!({"max_tokens": 1}),
        json!({}),
        json!({"no_repeat_ngram_size": 3}),
        json!({"frequency_penalty": 70}),
        json!({"presence_penalty": 0}),
        json!({"presence_penalty": 0, "repetition_penalty": 100}),
    ];
    let replies = asker.replies(&requests.map(|options| request(case, options)), &[LOOPING]);
    let token = &replies[0];
    let copies = |reply: &String| {
        (reply.len() - reply.trim_start_matches(token.as_str()).len()) / token.len()
    };
    assert_eq!(replies[1..4].iter().map(copies).collect::<Vec<_>>(), [24, 3, 2], "{replies:?}");
    assert_eq!(replies[4], expected(case));
    assert_ne!(replies[5], expected(case));
}

#[test]
fn special_tokens_are_kept_on_request() {
    let (asker, case) = (Asker::new("qwen2-vl"), &cases("qwen2-vl")[6]);
    // At this temperature the replies go through much of the small vocabulary.
    let options = |seed| json!({"seed": seed, "temperature": 50, "top_k": 0, "max_tokens": 99});
    let requests = [1, 2, 3, 4].map(|seed| request(case, options(seed)));
    assert!(!asker.replies(&requests, &[]).concat().contains("<|"));
    let kept = asker.replies(&requests, &["config.special_tokens=true"]).concat();
    assert!(kept.contains("<|vision_") && !kept.contains("<|im_end|>"), "{kept}");
}

#[test]
fn a_long_prompt_is_fed_in_pieces_and_one_beyond_the_model_fails_alone() {
    let (asker, case) = (Asker::new("llama"), &cases("llama")[0]);
    let long = |sentences| json!("Describe each of the lights. ".repeat(sentences));
    let image = json!([file("images/face.png"), "What is this?"]);
    let requests = [long(100), long(1000), image, json!([]), json!(7), request(case, json!({}))];
    asker.run(&requests, &[]).exits(3);
    assert!(asker.reply(0).is_string());
    asker.assert_fails(1, "the model's 4096 tokens");
    asker.assert_fails(2, "takes only text");
    asker.assert_fails(3, "nothing to ask about");
    asker.assert_fails(4, "found an integer");
    assert_eq!(asker.reply(5), expected(case));
}

#[test]
fn a_config_for_a_server_runs_and_a_misspelt_key_does_not() {
    let (asker, case) = (Asker::new("llama"), &cases("llama")[0]);
    let requests = [case["prompt"].clone()];
    let served = [
        "config.url=http://localhost:8000",
        "config.model=Qwen/Qwen2.5-VL-7B-Instruct",
        "config.key_env=KEY",
        "config.extra.user=me",
        "config.reply_seconds=5",
        "config.busy_seconds=5",
        "config.down_seconds=5",
    ];
    assert_eq!(asker.replies(&requests, &served), [expected(case)]);
    assert_ne!(asker.replies(&requests, &["config.system=Be brief."]), [expected(case)]);
    asker.run(&requests, &["config.max_token=5"]).exits(2).says("max_token");
}

#[test]
fn a_model_of_another_kind_stops_the_run_and_fails_no_input() {
    let asker = Asker::new("llama");
    let config = asker.0.read("model/config.json").replace("\"llama\"", "\"mamba\"");
    asker.0.write("model/config.json", config);
    asker.run(&[json!("Hello")], &[]).exits(1).says("mamba");
    assert_eq!(std::fs::read(asker.0.path("out/failures.jsonl")).unwrap_or_default(), b"");
}
