//! The value decoder and what can be done with a value.

use proptest::prelude::*;
use rayorch_values::{BlobStore, Budget, Value, ValueError, ValueLimits};
use serde_json::{Value as Json, json};

fn budget() -> Budget {
    Budget::new(1 << 30)
}

fn decode(hex: &str) -> Result<Value, ValueError> {
    Value::decode(&hex::decode(hex).unwrap(), &ValueLimits::default(), &budget(), |_| None)
}

#[test]
fn every_kind_becomes_json() {
    for (hex, json) in [
        ("f6", "null"),
        ("f5", "true"),
        ("1bffffffffffffffff", "18446744073709551615"),
        ("3863", "-100"),
        ("3bffffffffffffffff", "-18446744073709551616"),
        ("f93e00", "1.5"),
        ("f9c400", "-4.0"),
        ("f90001", "5.960464477539063e-8"),
        ("fa3dcccccd", "0.1"),
        ("fb3fb999999999999a", "0.1"),
        ("83f97c00fa7fc00000fbfff0000000000000", "[null,null,null]"),
        ("4401020304", r#""AQIDBA==""#),
        ("62c3bc", r#""ü""#),
        ("a26161016162820203", r#"{"a":1,"b":[2,3]}"#),
    ] {
        assert_eq!(serde_json::to_string(&decode(hex).unwrap()).unwrap(), json, "{hex}");
    }
}

#[test]
fn indefinite_lengths_become_definite() {
    for (indefinite, definite) in [
        ("9fff", "80"),
        ("5fff", "40"),
        ("7f626162606163ff", "63616263"),
        ("9f018202039f0405ffff", "8301820203820405"),
        ("bf7f6161ff9f5f4101ffff616200ff", "a26161814101616200"),
    ] {
        assert_eq!(hex::encode(decode(indefinite).unwrap().bytes()), definite);
    }
}

#[test]
fn malformed_items_are_refused_with_their_problem() {
    for (hex, problem) in [
        ("", "ends early"),
        ("1901", "ends early"),
        ("8201", "ends early"),
        ("9f01", "ends early"),
        ("5bffffffffffffffff", "ends early"),
        ("9bffffffffffffffff", "ends early"),
        ("bb8000000000000000", "ends early"),
        ("0000", "byte 1: more bytes follow"),
        ("8000", "more bytes follow"),
        ("1c", "reserved"),
        ("1f", "out of place"),
        ("ff", "out of place"),
        ("81ff", "out of place"),
        ("a10000", "key is not text"),
        ("bf6161ff", "key has no value"),
        ("61ff", "not UTF-8"),
        ("7f61c361bcff", "not UTF-8"),
        ("7f4100ff", "chunk of another kind"),
        ("5f5fffff", "chunk of another kind"),
        ("c100", "only tag"),
        ("d9726220", "not an unsigned integer"),
        ("f7", "simple values"),
        ("f814", "simple values"),
        ("d9726207", "names blob 7"),
    ] {
        let error = decode(hex).expect_err(hex).to_string();
        assert!(error.contains(problem), "{hex}: {error}");
    }
}

#[test]
fn limits_are_exact_and_depth_has_a_ceiling() {
    let nested = |depth| [vec![0x81; depth], vec![0]].concat();
    let decode = |bytes: &[u8], limits| Value::decode(bytes, &limits, &budget(), |_| None);
    let limits = ValueLimits { bytes: 5, depth: 3 };
    assert!(decode(&nested(3), limits).is_ok());
    assert_eq!(decode(&nested(4), limits), Err(ValueError::TooDeep { limit: 3 }));
    assert!(decode(b"\x44four", limits).is_ok());
    assert_eq!(decode(b"\x45five!", limits), Err(ValueError::TooLarge { bytes: 6, limit: 5 }));

    let (limits, limit) = (ValueLimits { bytes: u64::MAX, depth: usize::MAX }, 512);
    assert_eq!(decode(&nested(1_000_000), limits), Err(ValueError::TooDeep { limit }));
    let deepest = decode(&nested(limit), limits).unwrap();
    assert_eq!(serde_json::to_string(&deepest).unwrap().len(), 2 * limit + 1);
}

#[test]
fn an_element_holds_only_its_own_blobs() {
    let budget = budget();
    let store = BlobStore::new(budget.clone(), "unused".into());
    let blob = |len| Value::from_blob(store.write(vec![0; len]).unwrap());
    let (large, small) = (blob(100_000), blob(3));
    let inner = Value::list(&[small.clone(), small], &budget);
    let list = Value::list(&[large, inner, Value::NULL], &budget);
    assert_eq!((list.list_len(), list.blobs().len()), (Some(3), 2));

    let mut elements = list.elements(&budget).unwrap();
    assert_eq!(elements[0].as_blob().unwrap().len(), 100_000);
    let inner = elements.remove(1);
    drop((list, elements));
    assert!(budget.used() < 1000, "{}", budget.used());
    assert_eq!(serde_json::to_string(&inner).unwrap(), r#"["AAAA","AAAA"]"#);
    drop(inner);
    assert_eq!(budget.used(), 0);
}

#[test]
fn a_value_names_the_blob_that_was_resolved() {
    let store = BlobStore::new(budget(), "unused".into()).with_node(7);
    let blob = store.write(b"abc".to_vec()).unwrap();
    let bytes = hex::decode("82d9726200d9726200").unwrap();
    let value = Value::decode(&bytes, &ValueLimits::default(), &budget(), |_| Some(blob.clone()));
    let expected = Value::from_blob(blob);
    assert_eq!(value.unwrap(), Value::list(&[expected.clone(), expected], &budget()));
}

fn any_json() -> impl Strategy<Value = Json> {
    let leaf = prop_oneof![
        any::<Option<bool>>().prop_map(|leaf| json!(leaf)),
        any::<i64>().prop_map(|leaf| json!(leaf)),
        any::<u64>().prop_map(|leaf| json!(leaf)),
        any::<f64>().prop_map(|leaf| json!(leaf)),
        any::<String>().prop_map(Json::String),
    ];
    leaf.prop_recursive(4, 64, 30, |inner| {
        prop_oneof![
            prop::collection::vec(inner.clone(), 0..30).prop_map(Json::Array),
            prop::collection::btree_map(any::<String>(), inner, 0..4).prop_map(|map| json!(map)),
        ]
    })
}

proptest! {
    #[test]
    fn json_survives_a_round_trip(json in any_json()) {
        let budget = budget();
        let encoded = Value::from_json(&json, &budget);
        let value = Value::decode(encoded.bytes(), &ValueLimits::default(), &budget, |_| None)?;
        prop_assert_eq!(serde_json::to_value(&value)?, json);
        if let Some(elements) = value.elements(&budget) {
            prop_assert_eq!(Value::list(&elements, &budget), value);
        }
    }
}
