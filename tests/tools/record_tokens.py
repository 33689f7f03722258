#!/usr/bin/env python3
"""Records what Python's `tokenizers` makes of some texts, in tests/data/tokens.json.

usage: record_tokens.py        (needs: pip install 'tokenizers<1' huggingface_hub)
"""

import json
from pathlib import Path

import tokenizers
from huggingface_hub import hf_hub_download

REPOSITORIES = {
    "WordPiece": "sentence-transformers/all-mpnet-base-v2",
    "BPE": "FacebookAI/roberta-base",
    "Unigram": "sentence-transformers/paraphrase-multilingual-MiniLM-L12-v2",
}
REQUESTS: list[tuple[str, bool, int | None]] = [
    ("The cat slept on the windowsill.", True, None),
    ("Naïve café owners’ œuvres:\n\t猫 and 🐈, ﬁne!", True, None),
    ("  two  spaces </s> and a mark", False, None),
    ("", True, None),
    ("Antidisestablishmentarianism is a long word to cut.", True, 6),
    ("Antidisestablishmentarianism is a long word to cut.", False, 3),
]


def case(path: Path, text: str, special_tokens: bool, max_tokens: int | None) -> dict[str, object]:
    tokenizer = tokenizers.Tokenizer.from_file(str(path))
    tokenizer.no_padding()
    tokenizer.no_truncation()
    if max_tokens is not None:
        tokenizer.enable_truncation(max_tokens)
    encoding = tokenizer.encode(text, add_special_tokens=special_tokens)
    reply = {
        "ids": encoding.ids,
        # Python counts characters, and the host bytes.
        "offsets": [[len(text[:at].encode()) for at in span] for span in encoding.offsets],
        "decoded": [tokenizer.decode(encoding.ids, skip) for skip in (True, False)],
    }
    request = {"text": text, "special_tokens": special_tokens, "max_tokens": max_tokens}
    return {"request": request, "reply": reply}


def main() -> None:
    rows = []
    for kind, repository in REPOSITORIES.items():
        path = Path(hf_hub_download(repository, "tokenizer.json"))
        cases = [case(path, *request) for request in REQUESTS]
        source = {"kind": kind, "hub": repository, "revision": path.parent.name}
        rows.append({**source, "tokenizers": tokenizers.__version__, "cases": cases})
    lines = ",\n".join(json.dumps(row, ensure_ascii=False) for row in rows)
    (Path(__file__).parents[1] / "data/tokens.json").write_text(f"[\n{lines}\n]\n")


if __name__ == "__main__":
    main()
