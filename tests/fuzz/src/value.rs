//! The value decoder must agree with another CBOR library, and what it accepts must be usable.
#![no_main]

use ciborium::Value as Peer;
use rayorch_values::{BLOB_TAG, BlobStore, Budget, Value, ValueLimits};

const LIMITS: ValueLimits = ValueLimits { bytes: 1 << 20, depth: 16 };

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let budget = Budget::new(u64::MAX);
    check(bytes, &BlobStore::new(budget.clone(), "unused".into()));
    assert_eq!(budget.used(), 0);
});

fn check(bytes: &[u8], store: &BlobStore) {
    let budget = store.budget();
    let mut renamed = Vec::new();
    let decoded = Value::decode(bytes, &LIMITS, budget, |id| {
        let blob = store.write(vec![1, 2, 3]).ok()?;
        renamed.push((id, blob.id()));
        Some(blob)
    });
    let Ok(value) = decoded else {
        // The peer forgives more than the format does, so only its own encoding must be accepted.
        if let Some(peer) = parse(bytes).filter(|peer| is_allowed(peer, LIMITS.depth)) {
            let mut encoded = Vec::new();
            ciborium::into_writer(&peer, &mut encoded).expect("a Vec takes any bytes");
            Value::decode(&encoded, &LIMITS, budget, |_| store.write(Vec::new()).ok())
                .expect("an allowed value is accepted");
        }
        return;
    };

    let mut expected = parse(bytes).expect("the peer accepts it too");
    assert!(is_allowed(&expected, LIMITS.depth));
    rename(&mut expected, &renamed);
    // As text, so that NaN equals itself.
    assert_eq!(format!("{:?}", parse(value.bytes())), format!("{:?}", Some(&expected)));
    assert_eq!(value.as_text(), expected.as_text());
    assert_eq!(value.as_bytes(), expected.as_bytes().map(Vec::as_slice));
    assert_eq!(value.as_bool(), expected.as_bool());
    assert_eq!(value.list_len(), expected.as_array().map(Vec::len));

    let json = serde_json::to_string(&value).expect("every value has a JSON form");
    if let Some(elements) = value.elements(budget) {
        let joined = Value::list(&elements, budget);
        assert_eq!(serde_json::to_string(&joined).ok(), Some(json));
        assert_eq!(joined.blobs().len(), value.blobs().len());
    }
}

fn parse(mut bytes: &[u8]) -> Option<Peer> {
    ciborium::from_reader(&mut bytes).ok().filter(|_| bytes.is_empty())
}

fn is_allowed(value: &Peer, depth: usize) -> bool {
    match value {
        Peer::Tag(tag, id) => {
            *tag == BLOB_TAG && id.as_integer().is_some_and(|id| u64::try_from(id).is_ok())
        }
        Peer::Array(items) => depth > 0 && items.iter().all(|item| is_allowed(item, depth - 1)),
        Peer::Map(entries) => {
            depth > 0
                && entries.iter().all(|(key, item)| key.is_text() && is_allowed(item, depth - 1))
        }
        _ => true,
    }
}

fn rename(value: &mut Peer, ids: &[(u64, u64)]) {
    match value {
        Peer::Tag(_, id) => {
            let pair = ids.iter().find(|(old, _)| Peer::from(*old) == **id);
            **id = pair.expect("each id is resolved").1.into();
        }
        Peer::Array(items) => items.iter_mut().for_each(|item| rename(item, ids)),
        Peer::Map(entries) => entries.iter_mut().for_each(|(_, item)| rename(item, ids)),
        _ => {}
    }
}
