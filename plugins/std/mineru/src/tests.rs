//! Compares the stages with what `tests/tools/record_mineru.py` recorded of the publisher's client.

use serde::Deserialize;
use serde_json::{Value as Json, json};

use super::*;

#[derive(Deserialize)]
struct Case {
    name: String,
    size: [usize; 2],
    layout: String,
    /// The first is for the layout.
    requests: Vec<Recorded>,
    blocks: Json,
}

#[derive(Deserialize)]
struct Recorded {
    size: [u32; 2],
    crc32: u32,
    /// The patches over a table's images. Their insides, where fonts differ, are not in `crc32`.
    patches: Vec<[usize; 4]>,
    ask: Json,
    reply: String,
}

/// The script paints the same pattern.
fn page([width, height]: [usize; 2]) -> Image {
    let pixel = |x: usize, y: usize| {
        [((x * 7 + y * 3) % 256) as u8, (x * y % 251) as u8, ((x / 9 + y / 5) % 2 * 255) as u8]
    };
    Raster::from_fn(width, height, pixel).write(1.0)
}

#[track_caller]
fn assert_same(Request(image, overrides): &Request, recorded: &Recorded, name: &str) {
    let ask = &overrides.ask;
    let ask = json!([ask.prompt, ask.presence_penalty, ask.frequency_penalty]);
    assert_eq!(([image.width, image.height], &ask), (recorded.size, &recorded.ask), "{name}");
    let mut image = Raster::read(image).unwrap();
    let width = image.width();
    for &[left, top, right, bottom] in &recorded.patches {
        for y in top + 1..bottom {
            image.pixels_mut()[y * width..][left + 1..right].fill([0; 3]);
        }
    }
    assert_eq!(crc32fast::hash(image.pixels().as_flattened()), recorded.crc32, "{name}: {ask}");
}

#[test]
fn requests_and_blocks_are_those_of_the_publishers_client() {
    let path = concat!(env!("CARGO_MANIFEST_DIR"), "/../../../tests/data/mineru/cases.jsonl");
    let cases = std::fs::read_to_string(path).unwrap();
    assert!(!cases.is_empty());
    for line in cases.lines() {
        let case: Case = serde_json::from_str(line).unwrap();
        let (name, image) = (&case.name, page(case.size));
        let (plan, requests, _) = regions(image.clone(), Value::Text(case.layout)).unwrap();
        assert_eq!(requests.len() + 1, case.requests.len(), "{name}");
        let first = survey(image).unwrap();
        for (request, recorded) in [&first].into_iter().chain(&requests).zip(&case.requests) {
            assert_same(request, recorded, name);
        }

        let replies = case.requests[1..].iter().map(|it| Some(it.reply.clone())).collect();
        let blocks = compose(plan, replies, Value::Integer(1), "a").unwrap().blocks;
        let expected = case.blocks.as_array().unwrap();
        assert_eq!(blocks.len(), expected.len(), "{name}");
        for (mut block, expected) in blocks.into_iter().zip(expected) {
            // The client saves no figures, and embeds those in tables.
            block.file = None;
            if let Some(content) = &mut block.content {
                *content = regex!(r"a\.figures/0-\d+\.png").replace_all(content, "").into_owned();
            }
            assert_eq!(&json!(block), expected, "{name}");
        }
    }
}

#[test]
fn a_label_stands_out_from_a_light_or_a_dark_patch() {
    for (background, ink) in [([250; 3], [0; 3]), ([20; 3], [255; 3])] {
        let mut canvas = Raster::from_fn(200, 80, |_, _| background);
        label::draw(&mut canvas, [0, 0, 200, 80], background, &label::code(0));
        let inked = canvas.pixels().iter().filter(|&&pixel| pixel == ink).count();
        assert!((400..2000).contains(&inked), "{inked}");
    }
}
