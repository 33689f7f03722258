"""Whisper and SmolVLM against `transformers`, on the same cores and inputs, in f32 and greedy.

Our time is that of the whole process, with its start-up and the loading of the model. That of
`transformers` covers reading the files, preprocessing and generating, once it is loaded and warm.
It gets the best of several batch sizes. Both sides are told the language, because `transformers`
would run the encoder a second time to detect it.
"""

import json
import os
import random
import shutil
import subprocess
import sys
import tempfile
import time
import wave
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from workloads import BINARY, TOP, Run, target

PACKAGES: list[str] = ["pillow==12.3.0", "torch==2.13.0", "torchvision==0.28.0", "transformers==5.17.0"]

DATA = TOP / "tests/data/models"
WHISPER, SMOLVLM = "openai/whisper-tiny", "HuggingFaceTB/SmolVLM-256M-Instruct"
SPEECH: dict[str, Any] = {"models.speech.hub": WHISPER, "stages.transcribe.config.language": "en"}
CORES = len(os.sched_getaffinity(0))
RECORDINGS = 16 * CORES
# With fewer, start-up and the small batches at both ends of a run are most of what is measured.
IMAGES = 8 * CORES
RATE = 16_000
TOKENS_IN_A_TILE = 64
MIN_TRANSCRIPTION_SPEEDUP = 1.5
MIN_BATCHING_SPEEDUP = 3.0
MAX_MEMORY_GROWTH = 1.1

ASK_ROWS = f"""
format = 1
flow = "caption = ask(row)"
source = {{ jsonl = "*.jsonl", port = "row" }}
sinks.caption.jsonl = "captions/{{shard}}.jsonl"
models.vlm.hub = "{SMOLVLM}"
stages.ask = {{ plugin = "std:generate", models = ["vlm"], timeout = "1h", config.truncated = "keep" }}
"""


def ours(pipeline: str | Path, inputs: Path, settings: dict[str, Any], *flags: str | Path) -> Run:
    """Writes to the folder `out` beside the inputs."""
    out, rss = inputs.with_name("out"), inputs.with_name("rss")
    shutil.rmtree(out, ignore_errors=True)
    sets = [f"--set={key}={json.dumps(value)}" for key, value in settings.items()]
    command = [BINARY, "run", pipeline, inputs, "-o", out, "--json", *sets, *flags]
    started = time.perf_counter()
    done = subprocess.run(["/usr/bin/time", "-f", "%M", "-o", rss, *command], capture_output=True, check=False)
    seconds = time.perf_counter() - started
    if done.returncode != 0:
        sys.exit(f"error: {command} failed:\n{done.stderr.decode(errors='replace')}")
    return Run(seconds, int(rss.read_text()) / 1024, json.loads(done.stdout))


def captions(scratch: Path) -> dict[str, str]:
    rows = [json.loads(line) for shard in scratch.glob("out/captions/*") for line in shard.read_bytes().splitlines()]
    return {row["input"]: row["value"] for row in rows}


def theirs(
    generate: Callable[[Sequence[Path]], list[str]], files: Sequence[Path], sizes: Sequence[int]
) -> tuple[float, list[str]]:
    """The time and the texts at the best batch size."""
    generate(files[:1])
    results = []
    for size in sizes:
        started = time.perf_counter()
        texts = [text.strip() for first in range(0, len(files), size) for text in generate(files[first : first + size])]
        results.append((time.perf_counter() - started, texts))
        print(f"transformers, batches of {size}: {results[-1][0]:.1f} s")
    return min(results)


def load(kind: str, name: str) -> tuple[Any, Any]:
    import torch
    import transformers

    torch.set_num_threads(CORES)
    transformers.logging.set_verbosity_error()
    transformers.logging.disable_progress_bar()
    model = getattr(transformers, kind).from_pretrained(name, dtype=torch.float32)
    return model, transformers.AutoProcessor.from_pretrained(name)


def samples(file: Path) -> bytes:
    with wave.open(str(file), "rb") as recording:
        return recording.readframes(recording.getnframes())


def record(folder: Path, count: int, most_seconds: int) -> list[Path]:
    """Makes recordings of unequal lengths from the English references, each in its own order."""
    cases = json.loads((DATA / "whisper.json").read_text())["cases"]
    sentences = [samples(DATA / case["audio"]) + bytes(RATE) for case in cases if case["language"] == "en"]
    folder.mkdir()
    for number in range(count):
        chosen = random.Random(number).sample(sentences, 2 + number % (len(sentences) - 1))
        with wave.open(str(folder / f"{number:04}.wav"), "wb") as recording:
            recording.setparams((1, 2, RATE, 0, "NONE", ""))
            recording.writeframes(b"".join(chosen)[: 2 * RATE * most_seconds])
    return sorted(folder.iterdir())


def transcription(scratch: Path) -> bool:
    import numpy as np

    files = record(scratch / "recordings", RECORDINGS, 30)
    model, processor = load("AutoModelForSpeechSeq2Seq", WHISPER)

    def generate(batch: Sequence[Path]) -> list[str]:
        audio = [np.frombuffer(samples(file), "<i2").astype("f") / 32768 for file in batch]
        features = processor(audio, sampling_rate=RATE, return_tensors="pt", return_attention_mask=True)
        ids = model.generate(**features, language="en", return_timestamps=True, do_sample=False)
        return list(processor.batch_decode(ids, skip_special_tokens=True))

    seconds, expected = theirs(generate, files, [8, 16])
    ours("audio-to-transcripts", files[0].parent, SPEECH, "--limit=1")
    run = ours("audio-to-transcripts", files[0].parent, SPEECH)
    found = [json.loads((scratch / f"out/{file.stem}.json").read_text())["text"] for file in files]
    same = sum(a == b for a, b in zip(found, expected, strict=True))
    audio = sum(len(samples(file)) for file in files) / (2 * RATE)
    print(f"rayorch-host: {run.seconds:.1f} s for {audio:.0f} s of speech, {run.peak_rss_mib:.0f} MiB")
    speedup, least = seconds / run.seconds, MIN_TRANSCRIPTION_SPEEDUP
    held = target("transcripts equal to those of transformers", f"{same} of {len(files)}", "all", found == expected)
    return target("transcription against transformers", f"{speedup:.2f}x", f"{least}x", speedup >= least) and held


def caption_settings(case: dict[str, Any]) -> dict[str, Any]:
    tiles = case["processor"]["size"]["longest_edge"] // 512
    config = {key: case[key] for key in ("prompt", "max_tokens")}
    config["max_image_tokens"] = (tiles * tiles + 1) * TOKENS_IN_A_TILE
    return {"models.vlm.hub": SMOLVLM} | {f"stages.ask.config.{key}": value for key, value in config.items()}


def references(scratch: Path) -> bool:
    """All the recorded cases, of which the tests take only some. Those of one size share batches."""
    cases = json.loads((DATA / "smolvlm.json").read_text())["cases"]
    same = 0
    for number, settings in enumerate({json.dumps(caption_settings(case)) for case in cases}):
        alike = [case for case in cases if json.dumps(caption_settings(case)) == settings]
        folder = scratch / f"references-{number}"
        folder.mkdir()
        expected = {Path(shutil.copy(DATA / case["images"][0], folder)).name: case["text"].strip() for case in alike}
        for batch in (1, len(alike)):
            if batch == 1 or len(alike) > 1:
                ours("images-to-captions", folder, json.loads(settings) | {"stages.ask.batch": batch})
            same += len(expected.items() & captions(scratch).items())
    what = "SmolVLM's replies equal to the references, alone and in batches"
    return target(what, f"{same} of {2 * len(cases)}", "all", same == 2 * len(cases))


def captioning(scratch: Path) -> bool:
    from PIL import Image

    folder, pictures = scratch / "images", sorted((DATA / "images").iterdir())
    folder.mkdir()
    files = [Path(shutil.copy(pictures[n % len(pictures)], folder / f"{n}.png")) for n in range(IMAGES)]
    case = {"prompt": "Describe this image in detail.", "max_tokens": 48, "processor": {"size": {"longest_edge": 512}}}
    model, processor = load("AutoModelForImageTextToText", SMOLVLM)
    message = {"role": "user", "content": [{"type": "image"}, {"type": "text", "text": case["prompt"]}]}
    prompt = processor.apply_chat_template([message], add_generation_prompt=True)

    def generate(batch: Sequence[Path]) -> list[str]:
        images = [[Image.open(file)] for file in batch]
        inputs = processor(images, [prompt] * len(batch), images_kwargs=case["processor"], return_tensors="pt")
        ids = model.generate(**inputs, max_new_tokens=case["max_tokens"], do_sample=False)
        return list(processor.batch_decode(ids[:, inputs["input_ids"].shape[1] :], skip_special_tokens=True))

    seconds, expected = theirs(generate, files, [8, 16])
    run = ours("images-to-captions", folder, caption_settings(case))
    same = sum(captions(scratch)[file.name] == text for file, text in zip(files, expected, strict=True))
    print(f"rayorch-host: {run.seconds:.1f} s, {run.peak_rss_mib:.0f} MiB, {same} of {len(files)} captions the same")
    return target("captioning against transformers", f"{seconds / run.seconds:.2f}x", "over 1x", run.seconds < seconds)


def batching(scratch: Path) -> bool:
    """Text prompts on one core, so that nearly all of the work is decoding."""
    pipeline, rows = scratch / "ask.toml", scratch / "rows.jsonl"
    pipeline.write_text(ASK_ROWS)
    rows.write_text("".join(f'"Write a long story about {number} cats."\n' for number in range(2, 18)))
    results = []
    for batch in (1, 16):
        run = ours(pipeline, rows, {"stages.ask.batch": batch, "stages.ask.config.max_tokens": 64}, "--cores=1")
        results.append((run.seconds, captions(scratch)))
        print(f"rayorch-host, batches of {batch}: {run.seconds:.1f} s")
    (alone, replies), (together, batched) = results
    what, least = "decoding in batches against one at a time", MIN_BATCHING_SPEEDUP
    held = alone >= least * together and replies == batched
    return target(what, f"{alone / together:.2f}x", f"{least}x, with equal replies", held)


def memory(scratch: Path) -> bool:
    """The smaller run of each pair already fills its batches."""
    recordings, images = record(scratch / "many", 40 * CORES, 2)[0].parent, scratch / "copies"
    for number in range(250):
        shutil.copytree(DATA / "images", images / str(number), copy_function=os.symlink)
    (scratch / "models").mkdir()
    (scratch / "models/vlm").symlink_to(DATA / "tiny/qwen2.5-vl")
    held = True
    runs: list[tuple[str, Path, dict[str, Any], list[str]]] = [
        ("audio-to-transcripts", recordings, SPEECH | {"stages.transcribe.batch": 2}, []),
        ("images-to-captions", images, {"stages.ask.config.max_tokens": 8}, [f"--models={scratch}/models"]),
    ]
    for pipeline, inputs, settings, flags in runs:
        many = ours(pipeline, inputs, settings, *flags)
        count = many.summary["inputs"]["done"]
        few = ours(pipeline, inputs, settings, *flags, f"--limit={count // 10}")
        figure = f"{few.peak_rss_mib:.0f} MiB for {count // 10} inputs, {many.peak_rss_mib:.0f} MiB for {count}"
        is_flat = many.peak_rss_mib <= MAX_MEMORY_GROWTH * few.peak_rss_mib
        held &= target(f"memory of {pipeline}", figure, f"at most {MAX_MEMORY_GROWTH}x", is_flat)
    return held


def run() -> bool:
    with tempfile.TemporaryDirectory(dir=TOP / "target") as folder:
        held = [check(Path(folder)) for check in (transcription, references, captioning, batching, memory)]
    return all(held)
