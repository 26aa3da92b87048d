"""Small helpers for sentences."""


def sentence(text: str) -> str:
    return text if text.endswith(".") else f"{text}."


def capital(text: str) -> str:
    return text[:1].upper() + text[1:]


def count(number: int, noun: str, plural: str = "") -> str:
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}"
