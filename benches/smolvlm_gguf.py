"""Writes SmolVLM-256M-Instruct as the two GGUF files that llama.cpp's server loads."""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import gguf
import numpy as np
from huggingface_hub import hf_hub_download

REPOSITORY = "HuggingFaceTB/SmolVLM-256M-Instruct"
# From the checkpoint's names to llama.cpp's.
TEXT_NAMES = {
    "model.text_model.": "",
    "lm_head": "output",
    "embed_tokens": "token_embd",
    "^norm": "output_norm",
    "layers": "blk",
    "input_layernorm": "attn_norm",
    "post_attention_layernorm": "ffn_norm",
    "self_attn.o_proj": "attn_output",
    r"self_attn.(\w)_proj": r"attn_\1",
    r"mlp.(\w+)_proj": r"ffn_\1",
}
VISION_NAMES = {
    "model.vision_model": "v",
    "model.connector.modality_projection.proj": "mm.model.fc",
    r"embeddings.(\w+)_embedding": r"\1_embd",
    "post_layernorm": "post_ln",
    "encoder.layers": "blk",
    "layer_norm": "ln",
    r"self_attn.(\w+)_proj": r"attn_\1",
    "mlp.fc1": "ffn_up",
    "mlp.fc2": "ffn_down",
}


def load(name: str) -> Any:
    return json.loads(Path(hf_hub_download(REPOSITORY, name)).read_text())


def tensors(is_vision: bool) -> Iterator[tuple[str, Any]]:
    """One tower's weights under llama.cpp's names. The file holds bfloat16, which is the top half of a float."""
    file = np.memmap(hf_hub_download(REPOSITORY, "model.safetensors"), dtype=np.uint8, mode="r")
    start = 8 + int.from_bytes(file[:8].tobytes(), "little")
    for name, entry in json.loads(file[8:start].tobytes()).items():
        if name != "__metadata__" and is_vision == ("vision" in name or "connector" in name):
            for old, new in (VISION_NAMES if is_vision else TEXT_NAMES).items():
                name = re.sub(old, new, name)
            first, end = entry["data_offsets"]
            halves = np.asarray(file[start + first : start + end]).view(np.uint16)
            values = (halves.astype(np.uint32) << 16).view(np.float32).reshape(entry["shape"])
            # Builds of llama.cpp for any x86 CPU are very slow on 16-bit weights.
            yield name, values


def finish(writer: Any) -> None:
    writer.write_header_to_file()
    writer.write_kv_data_to_file()
    writer.write_tensors_to_file()
    writer.close()


def write_text(path: Path) -> None:
    config, tokenizer = load("config.json")["text_config"], load("tokenizer.json")
    writer = gguf.GGUFWriter(path, "llama")
    writer.add_context_length(config["max_position_embeddings"])
    writer.add_embedding_length(config["hidden_size"])
    writer.add_feed_forward_length(config["intermediate_size"])
    writer.add_block_count(config["num_hidden_layers"])
    writer.add_head_count(config["num_attention_heads"])
    writer.add_head_count_kv(config["num_key_value_heads"])
    writer.add_layer_norm_rms_eps(config["rms_norm_eps"])
    writer.add_rope_freq_base(config["rope_theta"])

    added = {token["content"]: token["id"] for token in tokenizer["added_tokens"]}
    ids = tokenizer["model"]["vocab"] | added
    tokens = sorted(ids, key=ids.__getitem__)
    writer.add_tokenizer_model("gpt2")
    writer.add_tokenizer_pre("smollm")
    writer.add_token_list(tokens)
    writer.add_token_types([gguf.TokenType.CONTROL if token in added else gguf.TokenType.NORMAL for token in tokens])
    writer.add_token_merges([" ".join(pair) for pair in tokenizer["model"]["merges"]])
    writer.add_bos_token_id(config["bos_token_id"])
    writer.add_eos_token_id(ids["<end_of_utterance>"])
    writer.add_add_bos_token(False)
    writer.add_chat_template(load("chat_template.json")["chat_template"])

    for name, values in tensors(is_vision=False):
        if "attn_q" in name or "attn_k" in name:
            # llama.cpp rotates neighbouring values of a head, where the checkpoint pairs its two halves.
            values = (
                values.reshape(-1, 2, config["head_dim"] // 2, values.shape[1]).swapaxes(1, 2).reshape(values.shape)
            )
        writer.add_tensor(name, values)
    finish(writer)


def write_vision(path: Path) -> None:
    whole, preprocessor = load("config.json"), load("preprocessor_config.json")
    config = whole["vision_config"]
    writer = gguf.GGUFWriter(path, "clip")
    writer.add_clip_has_vision_encoder(True)
    writer.add_clip_projector_type("idefics3")
    writer.add_vision_projector_scale_factor(whole["scale_factor"])
    writer.add_vision_projection_dim(whole["text_config"]["hidden_size"])
    # One tile of half the side, in place of up to sixteen whole ones, keeps a CPU at seconds for a page.
    writer.add_vision_image_size(config["image_size"] // 2)
    writer.add_vision_preproc_image_size(config["image_size"] // 2)
    writer.add_vision_patch_size(config["patch_size"])
    writer.add_vision_embedding_length(config["hidden_size"])
    writer.add_vision_feed_forward_length(config["intermediate_size"])
    writer.add_vision_block_count(config["num_hidden_layers"])
    writer.add_vision_head_count(config["num_attention_heads"])
    writer.add_vision_attention_layernorm_eps(config["layer_norm_eps"])
    writer.add_vision_use_gelu(True)
    writer.add_vision_image_mean(preprocessor["image_mean"])
    writer.add_vision_image_std(preprocessor["image_std"])
    for name, values in tensors(is_vision=True):
        if "position" in name:
            side = config["image_size"] // config["patch_size"]
            values = values.reshape(side, side, -1)[::2, ::2].reshape(-1, values.shape[1])
        writer.add_tensor(name, values)
    finish(writer)


def files(folder: Path) -> tuple[Path, Path]:
    """The language model and the vision encoder, which are written on first use."""
    text, vision, ready = folder / "smolvlm.gguf", folder / "smolvlm-vision.gguf", folder / "ready"
    if not ready.exists():
        folder.mkdir(parents=True, exist_ok=True)
        write_text(text)
        write_vision(vision)
        ready.touch()
    return text, vision
