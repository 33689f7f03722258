//! Makes small videos with FFmpeg, which is also the reference for what they hold.

use std::fs;
use std::process::Command;

use rayorch_tests::Scratch;

/// Gives FFmpeg's output. `arguments` is split at spaces.
pub fn ffmpeg(scratch: &Scratch, arguments: &str) -> Vec<u8> {
    fs::create_dir_all(scratch.path("in")).unwrap();
    let mut command = Command::new("ffmpeg");
    command.current_dir(scratch.path("")).args(["-nostdin", "-v", "error", "-y"]);
    let output = command.args(arguments.split_whitespace()).output();
    let output = output.expect("the video tests need `ffmpeg`, with libx264");
    assert!(output.status.success(), "{arguments}: {}", String::from_utf8_lossy(&output.stderr));
    output.stdout
}

/// 125 frames of 104 by 72 pixels at 25 a second, with new scenes at frames 40 and 100. The key
/// frames fall every 25, so the first cut is between two and the second begins a segment.
pub fn three_scenes(scratch: &Scratch, name: &str, options: &str) {
    let scenes = "testsrc2=s=104x72:d=1.6[a];mandelbrot=s=104x72,trim=end_frame=60[b];\
                  smptebars=s=104x72:d=1[c];[a][b][c]concat=3";
    let encoder = "-c:v libx264 -pix_fmt yuv420p -g 25 -sc_threshold 0";
    ffmpeg(scratch, &format!("-filter_complex {scenes} {encoder} {options} {name}"));
}
