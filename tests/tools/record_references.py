"""Records the greedy replies of `transformers` in tests/data/models, whose README gives the format.

Usage: record_references.py [NAME...]      (smolvlm, whisper or a tiny checkpoint; all by default)
Needs: pip install torch torchvision transformers pillow

Images, recordings and tiny checkpoints are made only if their folder is missing. Making the
recordings also needs `pip install piper-tts` and the program espeak-ng.
"""

import json
import sys
import wave
from pathlib import Path
from typing import Any

import numpy as np
import torch
import transformers
from PIL import Image
from references import inputs, tiny
from transformers import AutoModelForCausalLM, AutoModelForImageTextToText, AutoModelForSpeechSeq2Seq, AutoProcessor

DATA = Path(__file__).resolve().parents[1] / "data" / "models"
HUB = {"smolvlm": "HuggingFaceTB/SmolVLM-256M-Instruct", "whisper": "openai/whisper-tiny"}
GREEDY = {"do_sample": False, "return_dict_in_generate": True, "output_scores": True}

Case = dict[str, Any]


def chat(prompt: str, images: list[str], max_tokens: int, **processor: Any) -> Case:
    paths = [f"images/{name}.png" for name in images]
    return {"prompt": prompt, "images": paths, "processor": processor, "max_tokens": max_tokens}


def chats(name: str) -> list[Case]:
    if name == "smolvlm":
        # Each tile takes seconds, so all images but one are a single tile.
        prompt = "Describe this image in one sentence."
        small = ["circle", "house", "sign", "lights", "chart", "face", "tree"]
        cases = [chat(prompt, [image], 16, size={"longest_edge": 512}) for image in small]
        return [*cases, chat(prompt, ["notice"], 16, size={"longest_edge": 1024})]
    if name in tiny.PIXEL_LIMITS:
        sets = [["house"], ["tree"], ["face", "sign"], ["sign", "face"], ["chart", "lights", "notice"], ["circle"], []]
        return [chat("What do these pictures show?", images, 24) for images in sets]
    prompts = ["Hello", "What is behind the red door?", "Count to 10.", " ".join(["Describe each of the lights."] * 9)]
    return [chat(prompt, [], 24) for prompt in prompts]


def load(kind: Any, source: str) -> Any:
    model, report = kind.from_pretrained(source, dtype=torch.float32, output_loading_info=True)
    assert not report["missing_keys"] and not report["unexpected_keys"], report
    return model


def reply(output: Any, processor: Any) -> Case:
    tokens, count = output.sequences[0].tolist(), len(output.scores)
    best = torch.stack(output.scores).reshape(count, -1).topk(2).values
    return {
        "prompt_ids": tokens[:-count],
        "ids": tokens[-count:],
        "text": processor.decode(tokens[-count:], skip_special_tokens=True),
        "margin": round((best[:, 0] - best[:, 1]).min().item(), 4),
    }


def answer(model: Any, processor: Any, case: Case) -> Case:
    images = [Image.open(DATA / path) for path in case["images"]]
    content = [*({"type": "image"} for _ in images), {"type": "text", "text": case["prompt"]}]
    messages = [{"role": "user", "content": content}]
    text = processor.apply_chat_template(messages, add_generation_prompt=True, tokenize=False)
    pictures = {"images": images, "images_kwargs": case["processor"]} if images else {}
    batch = processor(text=text, return_tensors="pt", **pictures)
    if images:
        pixels = batch["pixel_values"]
        case = case | {"pixel_shape": list(pixels.shape), "pixel_mean": round(pixels.double().mean().item(), 7)}
    return case | reply(model.generate(**batch, max_new_tokens=case["max_tokens"], **GREEDY), processor)


def transcribe(model: Any, processor: Any, name: str) -> Case:
    case: Case = {"audio": f"speech/{name}.wav", "said": " ".join(inputs.SPEECH[name][1]), "max_tokens": 224}
    with wave.open(str(DATA / case["audio"])) as file:
        samples = np.frombuffer(file.readframes(file.getnframes()), "<i2").astype("f") / 32768
    features = processor(samples, sampling_rate=inputs.SAMPLE_RATE, return_tensors="pt").input_features
    options = {"task": "transcribe", "max_new_tokens": case["max_tokens"], "force_unique_generate_call": True, **GREEDY}
    timed, plain = (reply(model.generate(features, return_timestamps=on, **options), processor) for on in (True, False))
    offsets = processor.tokenizer.decode(timed["ids"], output_offsets=True)["offsets"]
    spans = [(*(round(time, 2) for time in offset["timestamp"]), offset["text"]) for offset in offsets]
    return {
        **case,
        **timed,
        "language": processor.decode(timed["prompt_ids"][1:2]).strip("<|>"),
        "segments": [{"start": start, "end": end, "text": text} for start, end, text in spans],
        "ids_without_timestamps": plain["ids"],
    }


def record(name: str) -> None:
    label = HUB.get(name, f"tiny/{name}")
    source = label if name in HUB else str(DATA / label)
    if name not in HUB and not Path(source).exists():
        tiny.make(name, Path(source))
    processor = AutoProcessor.from_pretrained(source)
    if name == "whisper":
        model = load(AutoModelForSpeechSeq2Seq, source)
        cases = [transcribe(model, processor, recording) for recording in inputs.SPEECH]
    else:
        has_vision = hasattr(processor, "image_processor")
        if has_vision:
            processor.image_processor = transformers.AutoImageProcessor.from_pretrained(source, backend="pil")
        model = load(AutoModelForImageTextToText if has_vision else AutoModelForCausalLM, source)
        cases = [answer(model, processor, case) for case in chats(name)]
    assert len({tuple(case["ids"]) for case in cases}) == len(cases), "two inputs have the same reply"
    head = json.dumps({"model": label, "revision": model.config._commit_hash, "transformers": transformers.__version__})
    lines = ",\n".join(json.dumps(case, ensure_ascii=False) for case in cases)
    (DATA / f"{name}.json").write_text(f'{head[:-1]}, "cases": [\n{lines}\n]}}\n')


def main() -> None:
    known = [*tiny.CONFIGS, *HUB]
    if any(name not in known for name in sys.argv[1:]):
        sys.exit(__doc__)
    for folder, make in {"images": inputs.draw_images, "speech": inputs.speak}.items():
        if not (DATA / folder).exists():
            make(DATA / folder)
    for name in sys.argv[1:] or known:
        record(name)


if __name__ == "__main__":
    main()
