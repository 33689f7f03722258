from rayorch_sdk import stage


@stage
def long_enough(text: str, *, min_words: int = 5) -> bool:
    """Whether a text is worth keeping."""
    return len(text.split()) >= min_words
