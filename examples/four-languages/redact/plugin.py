import re

from rayorch_sdk import stage

EMAIL = re.compile(r"[\w.+-]+@[\w-]+(?:\.[\w-]+)+")


@stage
def redact(paragraphs: list[str], *, mark: str = "[email]") -> str:
    """Joins a document's paragraphs, without their email addresses."""
    return "".join(EMAIL.sub(mark, paragraph) + "\n" for paragraph in paragraphs)
