//! `std:video` against FFmpeg, and `video-to-clips` with a real classifier.

use std::fs;

use rayorch_tests::{Scratch, checkout, test_models};
use serde_json::{Value, json};

use super::footage::{ffmpeg, three_scenes};
use super::{arguments, assert_fails};

/// Writes each video's clips, and each sampled frame as raw planes and as a PNG file.
const FRAMES: &str = r#"
format = 1
flow = """
track, spans = probe(video)
segments = expand(spans)
clips    = expand(cut(track, reduce(scan(broadcast(video, like=segments), segments))))
source   = broadcast(video, like=clips)
planes   = expand(decode(source, clips))
frames   = expand(sample(source, clips))
png      = encode(frames)
stamped  = stamp(frames, broadcast(stem, like=frames))
timeline = merge(track, reduce(describe(clips, reduce(stamped))))
"""
source = { files = "**/*", port = "video", ports = { stem = "stem" } }

[stages]
probe.plugin = "std:video"
scan.plugin = "std:video"
cut.plugin = "std:video"
decode.plugin = "std:video"
sample.plugin = "std:video"
stamp.plugin = "std:video"
describe = { plugin = "std:video", config = { key = "samples" } }
merge.plugin = "std:video"
encode.plugin = "std:image"

[sinks]
planes = { port = "planes", files = "{path}/{ordinals}.yuv" }
png = { port = "png", files = "{path}/{ordinals}.png" }
timeline = { port = "timeline", files = "{path}.json" }
"#;

fn extract(scratch: &Scratch, settings: &[&str], status: i32) {
    scratch.write("frames.toml", FRAMES);
    scratch.run(&arguments("frames.toml", settings)).exits(status);
}

fn timeline(scratch: &Scratch, stem: &str) -> Value {
    serde_json::from_str(&scratch.read(&format!("out/{stem}.json"))).unwrap()
}

fn of_clips(timeline: &Value, key: &str) -> Value {
    timeline["clips"].as_array().unwrap().iter().map(|clip| clip[key].clone()).collect()
}

/// Each sampled frame's number, and the name of its files without their ending.
fn samples(scratch: &Scratch, stem: &str) -> Vec<(usize, String)> {
    let mut found = Vec::new();
    for (clip, samples) in
        of_clips(&timeline(scratch, stem), "samples").as_array().unwrap().iter().enumerate()
    {
        for (ordinal, sample) in samples.as_array().unwrap().iter().enumerate() {
            let frame = sample["frame"].as_u64().unwrap() as usize;
            found.push((frame, format!("out/{stem}/{clip}-{ordinal}")));
        }
    }
    found
}

/// Every frame of `in/STEM.mp4`, by FFmpeg. We must have counted as many.
fn reference(scratch: &Scratch, stem: &str, options: &str) -> Vec<Vec<u8>> {
    let all =
        ffmpeg(scratch, &format!("-i in/{stem}.mp4 -vsync passthrough {options} -f rawvideo -"));
    let frames = timeline(scratch, stem)["frames"].as_u64().unwrap() as usize;
    assert_eq!(all.len() % frames, 0, "{stem}");
    all.chunks(all.len() / frames).map(<[u8]>::to_vec).collect()
}

#[test]
fn frames_match_ffmpeg_bit_for_bit() {
    let kinds = [
        ("high", ""),
        ("baseline", "-profile:v baseline -movflags faststart"),
        ("open-gop", "-x264-params open-gop=1:bframes=3:b-adapt=0:keyint=22"),
        ("intra-refresh", "-x264-params intra-refresh=1"),
        ("slices", "-x264-params slices=3"),
        ("interlaced", "-flags +ildct+ilme"),
        ("ten-bit", "-pix_fmt yuv422p10le"),
        ("fragmented", "-movflags frag_keyframe+empty_moov+default_base_moof"),
        ("negative-delays", "-movflags negative_cts_offsets"),
        ("quicktime", "-f mov"),
    ];
    let scratch = Scratch::new();
    for (stem, options) in kinds {
        three_scenes(&scratch, &format!("in/{stem}.mp4"), options);
    }
    ffmpeg(&scratch, "-ss 0.5 -i in/high.mp4 -c copy in/trimmed.mp4");
    ffmpeg(&scratch, "-f lavfi -i sine=d=5 -i in/high.mp4 -map 0 -map 1 -c:v copy in/sound.mp4");

    // Short clips begin all over the groups of pictures, and few samples leave frames to skip.
    for count in [2, 99] {
        let counts =
            ["decode", "sample"].map(|stage| format!("stages.{stage}.config.frames={count}"));
        fs::remove_dir_all(scratch.path("out")).ok();
        extract(&scratch, &["stages.cut.config.max_seconds=0.7", &counts[0], &counts[1]], 0);
        for stem in kinds.map(|(stem, _)| stem).into_iter().chain(["trimmed", "sound"]) {
            let (expected, samples) = (reference(&scratch, stem, ""), samples(&scratch, stem));
            assert!(if count == 2 { samples.len() >= 14 } else { samples.len() == expected.len() });
            for (frame, name) in samples {
                let found = fs::read(scratch.path(format!("{name}.yuv"))).unwrap();
                assert!(found == expected[frame], "frame {frame} of {stem} differs");
            }
        }
    }
}

#[test]
#[ignore = "needs ../shared"]
fn shared_data_frames_match_ffmpeg() {
    let scratch = Scratch::new();
    let stems = ["bottle-detection", "car-detection"];
    for stem in stems {
        let video = checkout().join(format!("../shared/data/videos/{stem}.mp4"));
        scratch.write(format!("in/{stem}.mp4"), fs::read(video).unwrap());
    }
    extract(&scratch, &["stages.probe.config.scenes=false"], 0);
    for stem in stems {
        let (expected, samples) = (reference(&scratch, stem, ""), samples(&scratch, stem));
        assert_eq!(samples.len(), 16);
        for (frame, name) in samples {
            let found = fs::read(scratch.path(format!("{name}.yuv"))).unwrap();
            assert!(found == expected[frame], "frame {frame} of {stem} differs");
        }
    }
}

#[test]
fn images_are_upright_and_in_the_right_colours() {
    let scratch = Scratch::new();
    three_scenes(&scratch, "in/plain.mp4", "");
    three_scenes(&scratch, "in/bt709.mp4", "-colorspace bt709");
    three_scenes(&scratch, "in/full-range.mp4", "-pix_fmt yuvj420p");
    three_scenes(&scratch, "in/wide.mp4", "-aspect 208:72");
    // A display matrix of a quarter turn, as a phone held upright writes it.
    let mut turned = fs::read(scratch.path("in/plain.mp4")).unwrap();
    let matrix = turned.windows(4).rposition(|name| name == b"tkhd").unwrap() + 44;
    turned[matrix..][..20]
        .copy_from_slice([0, 1 << 16, 0, -1 << 16, 0].map(i32::to_be_bytes).as_flattened());
    scratch.write("in/turned.mp4", turned);
    extract(&scratch, &["stages.sample.config.frames=1"], 0);

    for stem in ["plain", "bt709", "full-range", "turned"] {
        let convert = "-vf scale=flags=neighbor+accurate_rnd+full_chroma_int -pix_fmt rgb24";
        let expected = reference(&scratch, stem, convert);
        for (frame, name) in samples(&scratch, stem) {
            let found = ffmpeg(&scratch, &format!("-i {name}.png -f rawvideo -"));
            assert_eq!(found.len(), expected[frame].len());
            let worst = found.iter().zip(&expected[frame]).map(|(a, b)| a.abs_diff(*b)).max();
            assert!(worst <= Some(2), "frame {frame} of {stem} is off by {worst:?}");
        }
    }
    let size = |stem| ["width", "height"].map(|side| timeline(&scratch, stem)[side].clone());
    assert_eq!((size("turned"), size("wide")), ([json!(72), json!(104)], [json!(208), json!(72)]));
}

#[test]
fn clips_are_cut_at_scene_changes_and_at_the_maximum_length() {
    let scratch = Scratch::new();
    three_scenes(&scratch, "in/film.mp4", "");
    extract(&scratch, &["stages.cut.config.max_seconds=2"], 0);
    let film = timeline(&scratch, "film");
    assert_eq!(of_clips(&film, "start"), json!([0.0, 1.6, 2.8, 4.0]));
    assert_eq!(of_clips(&film, "end"), json!([1.6, 2.8, 4.0, 5.0]));
    assert_eq!(of_clips(&film, "cut"), json!(["start", "scene", "length", "scene"]));
    assert_eq!(film["clips"][0]["samples"][1], json!({"frame": 15, "time": 0.6, "result": "film"}));
}

#[test]
fn a_clip_needs_only_its_own_bytes() {
    // Only the frames of the third second, and the index, are left in the second file.
    let scratch = Scratch::new();
    three_scenes(&scratch, "whole.mp4", "-x264-params repeat-headers=0");
    let whole = fs::read(scratch.path("whole.mp4")).unwrap();
    let listing =
        String::from_utf8(ffmpeg(&scratch, "-i whole.mp4 -c copy -f framecrc -")).unwrap();
    let packets = listing.lines().filter(|line| !line.starts_with('#'));
    let sizes: Vec<usize> =
        packets.map(|line| line.split(',').nth(4).unwrap().trim().parse().unwrap()).collect();
    let data = whole.windows(4).position(|name| name == b"mdat").unwrap() + 4;
    let offset = |packet: usize| data + sizes[..packet].iter().sum::<usize>();
    let mut wiped = vec![0xff; whole.len()];
    for kept in [0..data, offset(50)..offset(75), offset(125)..whole.len()] {
        wiped[kept.clone()].copy_from_slice(&whole[kept]);
    }
    scratch.write("in/wiped.mp4", wiped);
    scratch.write("in/whole.mp4", whole);

    let flow = "track, spans = probe(video)\nsegments = expand(spans)\n\
        clips = expand(cut(track, reduce(scan(broadcast(video, like=segments), segments))))\n\
        planes = expand(tolerate(decode(broadcast(video, like=clips), clips)))";
    let stages = ["probe", "scan", "cut", "decode"]
        .map(|name| format!("stages.{name}.plugin = 'std:video'\n"));
    let rest = "source = { files = '*', port = 'video' }\nsinks.planes = { port = 'planes', files = '{path}/{ordinals}.yuv' }";
    scratch.write(
        "tolerant.toml",
        format!("format = 1\nflow = '''{}'''\n{}{rest}", flow, stages.concat()),
    );
    let settings = ["stages.probe.config.scenes=false", "stages.cut.config.max_seconds=1"];
    scratch.run(&arguments("tolerant.toml", &settings)).exits(0);

    assert_eq!(fs::read_dir(scratch.path("out/wiped")).unwrap().count(), 4);
    for ordinal in 0..4 {
        let read = |stem| fs::read(scratch.path(format!("out/{stem}/2-{ordinal}.yuv"))).unwrap();
        assert!(read("wiped") == read("whole"));
    }
}

#[test]
fn bad_files_fail_with_their_cause_and_alone() {
    let scratch = Scratch::new();
    three_scenes(&scratch, "in/good.mp4", "");
    for (name, options) in [
        ("vp9.mp4", "-c:v libvpx-vp9"),
        ("mpeg4.mp4", "-c:v mpeg4"),
        ("full-chroma.mp4", "-pix_fmt yuv444p"),
        ("matroska.mp4", "-c copy -f matroska"),
    ] {
        ffmpeg(&scratch, &format!("-i in/good.mp4 -frames:v 2 {options} in/{name}"));
    }
    ffmpeg(&scratch, "-f lavfi -i sine=d=0.2 in/silent.mp4");
    let good = fs::read(scratch.path("in/good.mp4")).unwrap();
    let patched = |name: &[u8; 4], skip: usize, bytes: &[u8]| {
        let mut file = good.clone();
        let at = file.windows(4).rposition(|window| window == name).unwrap() + skip;
        file[at..][..bytes.len()].copy_from_slice(bytes);
        file
    };
    scratch.write("in/empty.mp4", "");
    scratch.write("in/page.mp4", "<html>Not Found</html>");
    scratch.write("in/half.mp4", &good[..good.len() / 2]);
    scratch.write("in/hevc.mp4", patched(b"avc1", 0, b"hvc1"));
    scratch.write("in/count.mp4", patched(b"stsz", 12, &[0xff; 4]));
    scratch.write("in/table.mp4", patched(b"stco", 8, &[0, 1, 0, 0]));
    scratch.write("in/zeros.mp4", patched(b"mdat", 4000, &[0; 3000]));
    extract(&scratch, &[], 3);

    for (name, expected) in [
        ("vp9", "codec is VP9"),
        ("mpeg4", "codec is MPEG-4"),
        ("hevc", "codec is H.265/HEVC"),
        ("full-chroma", "4:4:4"),
        ("matroska", "Matroska"),
        ("silent", "no video track"),
        ("empty", "the file is empty"),
        ("page", "not an MP4 file"),
        ("half", "truncated"),
        ("count", "claims 4294967295 frames"),
        ("table", "`stco` box ends early"),
        ("zeros", "cannot decode the frame at"),
    ] {
        assert_fails(&scratch, name, expected);
    }
    assert_eq!(timeline(&scratch, "good")["frames"], 125);
}

#[test]
fn a_real_classifier_labels_the_frames_of_each_clip() {
    // The model tells which way a page is turned. Here one turns upside down after a second.
    let scratch = Scratch::new();
    let line = "The quick brown fox jumps over the lazy dog, and then it runs back again.";
    scratch.write("in/page.pdf", super::pdf::document(&[&[line; 13]]));
    let stages = "split.plugin = 'std:pdf'\nrender.plugin = 'std:pdf'\nencode.plugin = 'std:image'";
    let flow =
        "pages = expand(split(pdf))\npng = encode(render(broadcast(pdf, like=pages), pages))";
    let ends = "source = { files = '*.pdf', port = 'pdf' }\nsinks.png = { port = 'png', files = '{path}-{ordinals}.png' }";
    scratch
        .write("draw.toml", format!("format = 1\nflow = '''{flow}'''\n{ends}\n[stages]\n{stages}"));
    scratch.run(&["run", "draw.toml", "in", "-o", "drawn"]).exits(0);
    let turn = "scale=600:400,hflip=enable=gte(t\\,1),vflip=enable=gte(t\\,1)";
    ffmpeg(
        &scratch,
        &format!("-loop 1 -r 5 -t 2 -i drawn/page-0.png -vf {turn} -pix_fmt yuv420p in/film.mp4"),
    );

    let model = format!("models.image.path={}", test_models().join("orientation.onnx").display());
    let settings = [&model, "models.image.assets=[]", "stages.cut.config.max_seconds=1"];
    scratch.run(&arguments("video-to-clips", &settings)).exits(0);
    let clips = of_clips(&timeline(&scratch, "film"), "samples");
    for (clip, expected) in ["0", "180"].into_iter().enumerate() {
        for sample in 0..4 {
            assert_eq!(clips[clip][sample]["labels"][0]["label"], expected, "{clips:#}");
        }
    }
}

#[test]
fn the_classifier_comes_from_the_hub_by_default() {
    let scratch = Scratch::new();
    three_scenes(&scratch, "in/film.mp4", "");
    let mut command = scratch.command(&arguments("video-to-clips", &[]));
    command.env("HF_HUB_OFFLINE", "1").env("HF_HUB_CACHE", scratch.path("hf"));
    let run = rayorch_tests::Finished::from(command.output().unwrap());
    run.exits(1).says("Xenova/resnet-50 is not in").says("--models");
}
