//! What the SDK does without a host.

use std::collections::BTreeMap;
use std::io::{Read, Seek, SeekFrom};

use rayorch_sdk::codec::{decode, encode};
use rayorch_sdk::{Blob, Bytes, Context, Failure, FailureKind, Result, Value};
use serde::{Deserialize, Serialize};

#[derive(Debug, PartialEq, Serialize, Deserialize)]
struct Page {
    number: u32,
    #[serde(flatten)]
    content: Content,
    marks: Vec<Mark>,
}

#[derive(Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "kind")]
enum Content {
    Scan { pixels: Blob, thumbnail: Bytes },
}

#[derive(Debug, PartialEq, Serialize, Deserialize)]
enum Mark {
    Blank,
    Turned(i8),
    Cropped(f32, f32),
    Noted { text: Option<String> },
}

#[test]
fn blobs_survive_flattening_and_tagged_enums() {
    let content = Content::Scan { pixels: Blob::from_id(7), thumbnail: vec![0, 255].into() };
    let marks =
        vec![Mark::Blank, Mark::Turned(-1), Mark::Cropped(0.1, 2.0), Mark::Noted { text: None }];
    let page = Page { number: 3, content, marks };
    let encoded = encode(&page).unwrap();
    assert_eq!(encoded[0], 0xa5, "a map of five entries, with its length");
    assert_eq!(decode::<Page>(&encoded).unwrap(), page);
    let value: Value = decode(&encoded).unwrap();
    assert_eq!(value.get("pixels"), Some(&Value::Blob(Blob::from_id(7))));
}

#[test]
fn mismatches_say_where_they_are() {
    let encoded = encode(&BTreeMap::from([("sizes", (1, "two"))])).unwrap();
    let error = decode::<BTreeMap<String, Vec<u8>>>(&encoded).unwrap_err();
    assert_eq!(error.to_string(), "at `sizes.1`: expected u8, found string \"two\"");
    assert!(decode::<Blob>(&encode(&7).unwrap()).is_err());
    assert!(decode::<u64>(&encode(&Blob::from_id(7)).unwrap()).is_err());
    assert!(decode::<(u8, u8)>(&encode(&[1, 2, 3]).unwrap()).is_err());
    assert!(encode(&BTreeMap::from([(1, 2)])).is_err());
}

#[test]
fn a_reader_seeks_and_reads_across_its_buffer() {
    let bytes: Vec<_> = (0..200_000_u32).map(|index| (index % 251) as u8).collect();
    let mut reader = Blob::write(&bytes).reader();
    let mut read = Vec::new();
    reader.read_to_end(&mut read).unwrap();
    assert!(read == bytes);

    let mut part = [0; 100];
    for start in [10, 65_500, 0] {
        reader.seek(SeekFrom::Start(start as u64)).unwrap();
        reader.read_exact(&mut part).unwrap();
        assert_eq!(part, bytes[start..][..100]);
    }
    reader.seek(SeekFrom::End(5)).unwrap();
    assert_eq!(reader.read(&mut part).unwrap(), 0);
    assert!(reader.seek(SeekFrom::Current(-300_000)).is_err());
}

#[test]
fn context_keeps_the_kind_of_a_failure() {
    let ordinary = "x".parse::<u8>().context("the width").unwrap_err();
    assert_eq!(ordinary, Failure::record("the width: invalid digit found in string"));
    let passing: Result<()> = Err(Failure::attempt("busy"));
    assert_eq!(passing.context("asking").unwrap_err().kind(), FailureKind::Attempt);
}
