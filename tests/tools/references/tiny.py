"""Makes whole checkpoints with random weights, small enough to keep in git."""

import json
import re
import string
from pathlib import Path
from typing import Any

import torch
from safetensors.torch import save_file
from tokenizers import Tokenizer, models, pre_tokenizers, trainers
from transformers import AutoConfig, AutoModelForCausalLM, AutoModelForImageTextToText, Qwen2Tokenizer

SPECIAL = [f"<|{name}|>" for name in "endoftext im_start im_end vision_start vision_end image_pad video_pad".split()]
WORDS = 185
END_OF_TEXT, _, END_OF_TURN, VISION_START, VISION_END, IMAGE, VIDEO = range(WORDS, WORDS + len(SPECIAL))
CORPUS = """The system asks the user what these pictures show, and the assistant describes each of them in one sentence.
There is a house with a red door, a green tree, a yellow face, three lights and a chart that compares four things."""
TEMPLATE = (
    "{% for message in messages %}<|im_start|>{{ message['role'] }}\n"
    "{% if message['content'] is string %}{{ message['content'] }}{% else %}{% for part in message['content'] %}"
    "{% if part['type'] == 'image' %}<|vision_start|><|image_pad|><|vision_end|>{% else %}{{ part['text'] }}{% endif %}"
    "{% endfor %}{% endif %}<|im_end|>\n{% endfor %}{% if add_generation_prompt %}<|im_start|>assistant\n{% endif %}"
)

ENDS = {"bos_token_id": END_OF_TEXT, "eos_token_id": END_OF_TURN, "pad_token_id": END_OF_TEXT}
TEXT = {
    "vocab_size": WORDS + len(SPECIAL),
    "hidden_size": 64,
    "intermediate_size": 48,
    "num_hidden_layers": 2,
    "num_attention_heads": 4,
    "num_key_value_heads": 2,
    "max_position_embeddings": 4096,
    "rms_norm_eps": 1e-6,
    **ENDS,
}
MARKERS = {
    "image_token_id": IMAGE,
    "video_token_id": VIDEO,
    "vision_start_token_id": VISION_START,
    "vision_end_token_id": VISION_END,
}
PATCHES = {"patch_size": 14, "temporal_patch_size": 2}
# A small base turns even the slowest rotary pairs, so that a wrong position on any axis changes the reply.
THETA = 50.0
CONFIGS: dict[str, dict[str, Any]] = {
    "llama": {
        "model_type": "llama",
        **TEXT,
        "hidden_size": 32,
        "head_dim": 16,
        "rope_theta": THETA,
        "rope_scaling": {
            "rope_type": "llama3",
            "factor": 8.0,
            "low_freq_factor": 1.0,
            "high_freq_factor": 4.0,
            "original_max_position_embeddings": 64,
        },
        "torch_dtype": "float32",
    },
    "qwen2": {
        "model_type": "qwen2",
        **TEXT,
        "hidden_size": 32,
        "rope_parameters": {"rope_type": "default", "rope_theta": THETA},
        "layer_types": ["full_attention"] * 2,
        "tie_word_embeddings": True,
        "dtype": "float16",
    },
    "qwen2-vl": {
        "model_type": "qwen2_vl",
        **TEXT,
        **MARKERS,
        "rope_theta": THETA,
        "rope_scaling": {"type": "mrope", "mrope_section": [2, 3, 3]},
        "vision_config": {"depth": 2, "embed_dim": 32, "mlp_ratio": 2, "num_heads": 2, "hidden_size": 64, **PATCHES},
        "tie_word_embeddings": True,
        "torch_dtype": "bfloat16",
    },
    "qwen2.5-vl": {
        "model_type": "qwen2_5_vl",
        **MARKERS,
        "text_config": {
            **TEXT,
            "rope_parameters": {"rope_type": "default", "rope_theta": THETA, "mrope_section": [2, 3, 3]},
        },
        "vision_config": {
            "depth": 3,
            "hidden_size": 32,
            "intermediate_size": 40,
            "num_heads": 2,
            "out_hidden_size": 64,
            "window_size": 112,
            "fullatt_block_indexes": [1],
            **PATCHES,
        },
        "dtype": "bfloat16",
    },
}
LEAST_PIXELS, MOST_PIXELS = 56 * 56, 80 * 28 * 28
PIXEL_LIMITS: dict[str, dict[str, Any]] = {
    "qwen2-vl": {"min_pixels": LEAST_PIXELS, "max_pixels": MOST_PIXELS, "processor_class": "Qwen2VLProcessor"},
    "qwen2.5-vl": {
        "size": {"shortest_edge": LEAST_PIXELS, "longest_edge": MOST_PIXELS},
        "processor_class": "Qwen2_5_VLProcessor",
    },
}
PREPROCESSOR = {
    "image_processor_type": "Qwen2VLImageProcessor",
    "image_mean": [0.48145466, 0.4578275, 0.40821073],
    "image_std": [0.26862954, 0.26130258, 0.27577711],
    "merge_size": 2,
    **PATCHES,
}


def write_json(path: Path, value: Any) -> None:
    path.write_text(json.dumps(value, indent=2) + "\n")


def write_tokenizer(folder: Path, has_template_file: bool) -> None:
    """Byte-level BPE on ASCII alone, so that every reply decodes to text without loss."""
    learner = Tokenizer(models.BPE())
    learner.pre_tokenizer = pre_tokenizers.ByteLevel(add_prefix_space=False)
    alphabet = list(string.ascii_letters + string.digits + ".,?!'-:ĠĊ")
    trainer = trainers.BpeTrainer(vocab_size=WORDS, initial_alphabet=alphabet, show_progress=False)
    learner.train_from_iterator([CORPUS], trainer)
    learned = json.loads(learner.to_str())["model"]
    tokenizer = Qwen2Tokenizer(learned["vocab"], [tuple(pair) for pair in learned["merges"]])
    tokenizer.add_special_tokens({"extra_special_tokens": SPECIAL[1:], "eos_token": "<|im_end|>"})
    assert tokenizer.convert_tokens_to_ids(SPECIAL) == list(range(WORDS, WORDS + len(SPECIAL)))
    tokenizer.chat_template = TEMPLATE
    tokenizer.save_pretrained(folder, save_jinja_files=has_template_file)
    (folder / "tokenizer.json").write_text(tokenizer.backend_tokenizer.to_str() + "\n")


def random_weight(name: str, shape: Any) -> Any:
    """Larger than a usual initialization, under which a model only repeats one token."""
    noise = torch.randn(shape)
    if name.endswith("model.norm.weight"):
        # Mixed signs stop tied embeddings from favouring the token that was just read.
        return 3 * noise.sign()
    if len(shape) == 1:
        return 0.1 * noise if name.endswith("bias") else 1 + 0.2 * noise
    if "embed_tokens" in name or "lm_head" in name:
        # Of the special tokens, only the end of a turn should ever be chosen.
        noise[[token for token in range(WORDS, len(noise)) if token != END_OF_TURN]] *= 0.1
        return 0.15 * noise
    # Sharp attention keeps the many image tokens from averaging into one constant.
    gain = 2.0 if "q_proj" in name or "k_proj" in name else 1.2
    return gain * noise / noise[0].numel() ** 0.5


def write_weights(name: str, folder: Path) -> None:
    config = AutoConfig.from_pretrained(folder)
    model = (AutoModelForImageTextToText if name in PIXEL_LIMITS else AutoModelForCausalLM).from_config(config)
    torch.manual_seed(list(CONFIGS).index(name))
    weights = {key: random_weight(key, value.shape).to(config.dtype) for key, value in model.named_parameters()}
    if name == "qwen2-vl":
        weights = {re.sub(r"^model\.(?=visual)|language_model\.", "", key): value for key, value in weights.items()}
    if name != "qwen2.5-vl":
        save_file(weights, folder / "model.safetensors", {"format": "pt"})
        return
    files = {key: f"model-0000{1 + place % 2}-of-00002.safetensors" for place, key in enumerate(weights)}
    for file in set(files.values()):
        save_file({key: weights[key] for key in files if files[key] == file}, folder / file, {"format": "pt"})
    write_json(folder / "model.safetensors.index.json", {"metadata": {}, "weight_map": files})


def make(name: str, folder: Path) -> None:
    folder.mkdir(parents=True)
    write_json(folder / "config.json", CONFIGS[name])
    write_json(folder / "generation_config.json", {**ENDS, "eos_token_id": [END_OF_TURN, END_OF_TEXT]})
    write_tokenizer(folder, has_template_file=name != "llama")
    if name in PIXEL_LIMITS:
        write_json(folder / "preprocessor_config.json", PREPROCESSOR | PIXEL_LIMITS[name])
    write_weights(name, folder)
