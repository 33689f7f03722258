//! The images that `ask` takes. A sampled reply depends on every pixel that the model is given, so
//! two images with the same reply were decoded alike.

use std::fs;

use serde_json::{Value, json};

use super::asking::{Asker, expected, file, request};
use super::{cases, data};
use crate::media::footage::ffmpeg;

const WIDTH: usize = 96;
const HEIGHT: usize = 64;
const SAMPLED: &[&str] = &["config.temperature=5.0", "config.prompt=What is this?"];

/// Black and white squares of 16 pixels, which JPEG and GIF store without loss.
fn is_white(x: usize, y: usize) -> bool {
    (x / 16 + 2 * (y / 16)).is_multiple_of(3) || x < 16 && y < 32
}

fn draw<const N: usize>(asker: &Asker, name: &str, black: [u8; N], white: [u8; N]) {
    let pixel = |at: usize| if is_white(at % WIDTH, at / WIDTH) { white } else { black };
    asker.0.write(format!("files/{name}"), (0..WIDTH * HEIGHT).flat_map(pixel).collect::<Vec<_>>());
}

fn raw(name: &str, channels: u8) -> Value {
    json!({"width": WIDTH, "height": HEIGHT, "channels": channels, "scale": 1.0, "pixels": file(name)})
}

fn encode(asker: &Asker, from: &str, options: &str, name: &str) -> Value {
    let input = format!("-f rawvideo -pix_fmt {from} -s {WIDTH}x{HEIGHT} -i files/{from}");
    ffmpeg(&asker.0, &format!("{input} {options} files/{name}"));
    file(name)
}

#[test]
fn every_form_of_an_image_gives_the_same_pixels() {
    let asker = Asker::new("qwen2.5-vl");
    draw(&asker, "gray", [0], [255]);
    draw(&asker, "rgb24", [0; 3], [255; 3]);
    draw(&asker, "rgba", [0, 0, 0, 255], [200, 0, 0, 0]);
    draw(&asker, "other", [0], [254]);

    let turned = encode(&asker, "gray", "-vf transpose=cclock -q:v 1", "turned.jpg");
    let jpeg = fs::read(asker.0.path("files/turned.jpg")).unwrap();
    let turn_clockwise =
        b"\xff\xe1\0\x22Exif\0\0MM\0\x2a\0\0\0\x08\0\x01\x01\x12\0\x03\0\0\0\x01\0\x06\0\0\0\0\0\0";
    asker.0.write("files/turned.jpg", [&jpeg[..2], turn_clockwise, &jpeg[2..]].concat());

    let images = [
        raw("other", 1),
        raw("gray", 1),
        raw("rgb24", 3),
        encode(&asker, "gray", "", "grey.png"),
        encode(&asker, "gray", "-pix_fmt gray16be", "deep.png"),
        encode(&asker, "rgba", "", "clear.png"),
        encode(&asker, "gray", "", "plain.gif"),
        encode(&asker, "rgba", "-lossless 1", "clear.webp"),
        encode(&asker, "gray", "-q:v 1", "plain.jpg"),
        turned,
    ];
    let replies = asker.replies(&images, SAMPLED);
    assert_ne!(replies[0], replies[1]);
    for (image, reply) in images.iter().zip(&replies).skip(2) {
        assert_eq!(reply, &replies[1], "{image}");
    }
}

#[test]
fn a_bad_image_fails_alone() {
    let (asker, cases) = (Asker::new("qwen2-vl"), cases("qwen2-vl"));
    let png = fs::read(data("images/house.png")).unwrap();
    asker.0.write("files/half.png", &png[..png.len() / 2]);
    asker.0.write("files/text.png", "not an image");
    asker.0.write("files/header.jpg", b"\xff\xd8\xff\xe0");
    ffmpeg(&asker.0, "-i files/images/house.png files/half.jpg");
    let jpeg = fs::read(asker.0.path("files/half.jpg")).unwrap();
    asker.0.write("files/half.jpg", &jpeg[..jpeg.len() / 2]);
    asker.0.write(
        "files/huge.gif",
        b"GIF89a\xff\xff\xff\xff\x80\0\0\0\0\0\xff\xff\xff,\0\0\0\0\x01\0\x01\0\0\x02\x02D\x01\0;",
    );
    ffmpeg(&asker.0, "-f lavfi -i color=s=900x2 -frames:v 1 files/thread.png");

    let bad = [
        (json!([file("images/face.png"), file("half.png")]), "cannot decode the PNG image"),
        (file("half.jpg"), "cut short"),
        (file("header.jpg"), "cannot decode the JPEG image"),
        (file("text.png"), "not a PNG, JPEG, GIF or WebP image"),
        (file("huge.gif"), "65535 x 65535 pixels is too large"),
        (file("thread.png"), "900 x 2"),
        (raw("text.png", 3), "12 bytes are not a 96 x 64"),
    ];
    let mixed =
        bad.iter().zip(&cases).flat_map(|((bad, _), case)| [bad.clone(), request(case, json!({}))]);
    let summary = asker.run(&mixed.collect::<Vec<_>>(), &[]).exits(3).json();
    assert_eq!(summary["calls"]["ask"]["retries"], 0);
    for (index, ((_, cause), case)) in bad.iter().zip(&cases).enumerate() {
        asker.assert_fails(2 * index, cause);
        assert_eq!(asker.reply(2 * index + 1), expected(case));
    }
}

#[test]
fn text_that_spells_the_image_token_stays_text() {
    let (asker, token) = (Asker::new("qwen2-vl"), "<|image_pad|>");
    let requests = [
        json!([format!("What is {token}?")]),
        json!([token, file("images/face.png"), format!("{token}{token}"), {"ask": {"system": token}}]),
        json!([file("images/face.png"), "<|image", "_pad|>"]),
    ];
    assert_eq!(asker.replies(&requests, &[]).len(), 3);
}

#[test]
fn max_image_tokens_makes_room_for_more_images() {
    let asker = Asker::new("qwen2-vl");
    let many = [Value::from(vec![file("images/face.png"); 300])];
    asker.run(&many, &[]).exits(3);
    asker.assert_fails(0, "lower `max_image_tokens`");
    asker.run(&many, &["config.max_image_tokens=2"]).exits(0);
}
