"""Video frames against FFmpeg's; their labels, and embeddings, against Python's onnxruntime."""

import hashlib
import io
import json
import os
import resource
import subprocess
import sys
import tempfile
import tomllib
from collections import Counter
from pathlib import Path
from typing import Any

from workloads import BINARY, TOP, target

PACKAGES: list[str] = [
    "huggingface_hub==2.8.0",
    "numpy==2.4.6",
    "onnx==1.24.0",
    "onnxruntime==1.32.0",
    "pillow==13.0.0",
    "safetensors==0.8.0",
    "tokenizers==1.0.0",
]

DATA = TOP.parent / "shared/data"
MAX_EMBEDDING_ERROR = 1e-4
# The two sides shrink a frame with different filters, which can swap classes that are nearly tied.
MIN_LABELS_AGREEING = 0.9

EVERY_FRAME = """
format = 1
flow = '''
track, spans = probe(video)
segments = expand(spans)
clips    = expand(cut(track, reduce(scan(broadcast(video, like=segments), segments))))
planes   = expand(decode(broadcast(video, like=clips), clips))
'''
source = { files = "*.mp4", port = "video" }
sinks.planes = { port = "planes", files = "{stem}/{ordinals}.yuv" }
[stages]
probe = { plugin = "std:video", config = { scenes = false } }
scan = { plugin = "std:video" }
cut = { plugin = "std:video", config = { max_seconds = 3.0 } }
decode = { plugin = "std:video", config = { frames = 1000 } }
"""


def call(*command: str | Path) -> tuple[bytes, float]:
    """Gives the command's output and its CPU seconds."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    done = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, check=False)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    if done.returncode != 0:
        sys.exit(f"error: {command} failed:\n{done.stderr.decode(errors='replace')}")
    return done.stdout, after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def session(model: str | Path) -> Any:
    os.environ["ORT_DISABLE_TELEMETRY"] = "1"
    import onnxruntime

    return onnxruntime.InferenceSession(model, providers=["CPUExecutionProvider"])


def videos() -> list[Path]:
    found = sorted((DATA / "videos").glob("*.mp4"))
    if not found:
        sys.exit(f"error: there are no videos in {DATA / 'videos'}")
    return found


def frames_match(scratch: Path) -> bool:
    (scratch / "frames.toml").write_text(EVERY_FRAME)
    call(BINARY, "run", scratch / "frames.toml", DATA / "videos", "-o", scratch / "frames")
    held = True
    for video in videos():
        listing, _ = call("ffmpeg", "-i", video, "-an", "-vsync", "0", "-f", "framemd5", "-")
        expected = [row.split()[-1] for row in listing.decode().splitlines() if row[0] != "#"]
        files = list((scratch / "frames" / video.stem).iterdir())
        files.sort(key=lambda file: [int(ordinal) for ordinal in file.stem.split("-")])
        found = [hashlib.md5(file.read_bytes()).hexdigest() for file in files]
        same = sum(ours == theirs for ours, theirs in zip(found, expected, strict=False))
        what = f"frames of {video.name} equal to FFmpeg's bit for bit"
        held &= target(what, f"{same} of {len(expected)}", "all", found == expected)
    return held


def reference_class(model: Any, video: Path, seconds: float) -> int:
    """Takes the frame by its time, so that the timestamps are checked too."""
    import numpy as np
    from PIL import Image, ImageOps

    one_frame = ("-frames:v", "1", "-c:v", "ppm", "-f", "image2pipe", "-")
    file, _ = call("ffmpeg", "-ss", str(seconds), "-i", video, *one_frame)
    image = ImageOps.fit(Image.open(io.BytesIO(file)), (224, 224), Image.Resampling.BICUBIC)
    values = (np.asarray(image) / 255 - [0.485, 0.456, 0.406]) / [0.229, 0.224, 0.225]
    batch = values.transpose(2, 0, 1)[None].astype(np.float32)
    return int(model.run(None, {"pixel_values": batch})[0].argmax())


def labels_match(scratch: Path) -> bool:
    models, out = scratch / "models", scratch / "clips"
    call(sys.executable, TOP / "tests/tools/export_resnet.py", models)
    call(BINARY, "run", "video-to-clips", DATA / "videos", "-o", out, "--models", models)
    model = session(models / "image/model.onnx")
    agreeing = []
    for video in videos():
        clips = json.loads((out / f"{video.stem}.json").read_text())["clips"]
        best = [(one["time"], one["labels"][0]) for clip in clips for one in clip["samples"]]
        agreeing += [guess["class"] == reference_class(model, video, at) for at, guess in best]
        commonest = Counter(guess["label"].split(",")[0] for _, guess in best).most_common(3)
        print(f"{video.name}: {len(clips)} clips, labelled {commonest}")
    what, figure = "frames whose best class is Python's", f"{sum(agreeing)} of {len(agreeing)}"
    held = sum(agreeing) >= MIN_LABELS_AGREEING * len(agreeing) > 0
    return target(what, figure, f"{MIN_LABELS_AGREEING:.0%}", held)


def embeddings_match(scratch: Path) -> bool:
    import numpy as np
    from huggingface_hub import hf_hub_download
    from tokenizers import Tokenizer

    out = scratch / "embeddings"
    arabic = DATA / "pdf-samples/015-arabic"
    no_ocr = ("--set", "stages.read.config.ocr=never")
    call(BINARY, "run", "pdf-to-embeddings", DATA / "olmocr-bench/pdfs", arabic, "-o", out, *no_ocr)
    lines = [line for shard in out.glob("chunks/*") for line in shard.read_bytes().splitlines()]
    chunks = [json.loads(line)["value"] for line in lines]

    pipeline = tomllib.loads((TOP / "plugins/pipelines/pdf-to-embeddings.toml").read_text())
    pinned = pipeline["models"]["embedder"]
    weights, vocabulary = (
        hf_hub_download(pinned["hub"], file, revision=pinned["revision"]) for file in (pinned["file"], "tokenizer.json")
    )
    tokenizer = Tokenizer.from_file(vocabulary)
    # The file asks for 128 tokens exactly. Sentence Transformers, like the pipeline, takes 256.
    tokenizer.padding = tokenizer.truncation = None
    model, encode = session(weights), tokenizer.compile().encode
    errors = []
    for chunk in chunks:
        ids = np.array([encode(chunk["text"]).ids], dtype=np.int64)
        inputs = {"input_ids": ids, "attention_mask": ids * 0 + 1, "token_type_ids": ids * 0}
        mean = model.run(None, inputs)[0][0].mean(axis=0)
        errors.append(np.abs(mean / np.linalg.norm(mean) - chunk["embedding"]).max())
    worst = float(np.max(errors))
    what = f"largest difference from Python in {len(chunks)} embeddings"
    return target(what, f"{worst:.1e}", f"{MAX_EMBEDDING_ERROR:.0e}", worst <= MAX_EMBEDDING_ERROR)


def report_speed(scratch: Path) -> None:
    """There is no target: FFmpeg has assembly kernels, and the decoder here has no SIMD."""
    _, ours = call(
        *(BINARY, "run", "video-to-clips", DATA / "videos", "-o", scratch / "timed"),
        *("--models", scratch / "models"),
    )
    score = ("-an", "-vf", "select=gt(scene\\,0.3)", "-f", "null", "-")
    theirs = sum(call("ffmpeg", "-threads", "1", "-i", video, *score)[1] for video in videos())
    print(f"CPU seconds: video-to-clips {ours:.1f}; FFmpeg's scene detection alone {theirs:.1f}")


def run() -> bool:
    call(TOP / "tests/tools/install-video-tools")
    with tempfile.TemporaryDirectory(dir=TOP / "target") as folder:
        held = [check(Path(folder)) for check in (frames_match, labels_match, embeddings_match)]
        report_speed(Path(folder))
    return all(held)
