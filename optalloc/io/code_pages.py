"""A guess at the encoding of text that is not valid UTF-8.

Statistical detectors need more text than a short parts list has. So each code page is tried, and scored by how much of
what it gives are words in the alphabet of one language that uses it. Several may fit equally, so unless they would all
give the same text the guess comes with a doubt, and with a word in each reading for the user to recognise.
"""

import re
from typing import NamedTuple

_SAMPLE_BYTES = 20_000
_MOST_READINGS = 4

# The letters beyond ASCII of each language, with the more widely used code pages first.
_LATIN = {
    "cp1252": ("äöüß", "àâçéèêëîïôùûœ", "áéíñóúü", "àáâãçéêíóôõú", "àèéìòù", "åäöé", "åæøé"),
    "cp1250": ("áčďéěíňóřšťúůýž", "ąćęłńóśźż", "áéíóöőúüű", "áäčďéíĺľňóôŕšťúýž", "čćđšž", "ăâîşţ"),
    "cp1254": ("âçğıöşü\u0307",),
}
# A range of letters for each other script, and the letters that make up about half of its ordinary text.
_OTHER_SCRIPTS = {
    "cp1251": ("\u0430-\u045f\u0491", "\u043e\u0435\u0430\u0438\u043d\u0442\u0441\u0440"),
    "cp1253": ("\u03ac-\u03ce", "\u03b1\u03bf\u03b9\u03b5\u03c4\u03c2\u03bd\u03b7\u03c1\u03af\u03ac"),
    "cp1255": ("\u05d0-\u05ea", "\u05d9\u05d5\u05d4\u05de\u05dc\u05e8\u05ea\u05e9"),
    "cp1256": ("\u0621-\u064a", "\u0627\u0644\u064a\u0645\u0648\u0646\u0631\u0629"),
    "cp874": ("\u0e01-\u0e4e", "\u0e32\u0e19\u0e23\u0e2d\u0e01\u0e40\u0e07\u0e21\u0e48\u0e31"),
}
# For pages of two bytes a character, the first bytes of the characters in everyday use.
_EVERYDAY_LEAD_BYTES = {
    "cp949": range(0xB0, 0xC9),
    "gb18030": range(0xB0, 0xD8),
    "cp932": range(0x81, 0x99),
    "cp950": range(0xA4, 0xC7),
}
_HEBREW_FINALS = "\u05da\u05dd\u05df\u05e3\u05e5"
_SIGNS = "€£¥°±²³µ×·§©®™½¼¾Ø\u2013\u2014\u2018\u2019\u201c\u201d…\u00a0"  # noqa: RUF001
_WORD = re.compile(rb"[A-Za-z]*[\x80-\xff][\x40-\x7e\x80-\xff]*")
_ESCAPED_BYTE = re.compile("[\udc80-\udcff]")


class Guess(NamedTuple):
    name: str
    doubt: str
    """Why the text may be garbled, or nothing if the likely code pages all read it alike."""
    readings: dict[str, str]
    """One of its words as each likely code page reads it, the chosen one first."""


def guess_text(raw: bytes) -> tuple[str, Guess]:
    text = raw.decode("utf-8", errors="surrogateescape")
    stray = len(_ESCAPED_BYTE.findall(text))
    sound = len(text) - len(text.encode("ascii", errors="ignore")) - stray
    # Other encodings make valid UTF-8 only by chance, and then of letters that no language mixes with ASCII.
    if sound >= stray and _is_likely_utf8(text, sound, stray):
        return _with_stray_bytes(text, stray)
    words = list(dict.fromkeys(_WORD.findall(raw, _first_odd_line(raw), _first_odd_line(raw) + _SAMPLE_BYTES)))
    scores = {name: _score(words, name) for name in (*_LATIN, *_EVERYDAY_LEAD_BYTES, *_OTHER_SCRIPTS)}
    ranked = sorted(scores, key=lambda name: -scores[name])
    likely = [name for name in ranked if scores[name] >= max(0.5 * scores[ranked[0]], 0.01)] or ["cp1252"]
    best, text = likely[0], raw.decode(likely[0], errors="replace")
    differing = [word for word in words if len({word.decode(name, errors="replace") for name in likely}) > 1]
    if best == "cp1252" and scores[best] == 1 and not differing:
        return text, Guess(best, "", {})
    word = max((differing or words)[:20], key=len)
    readings: dict[str, str] = {}
    for name in likely:
        if (reading := word.decode(name, errors="replace")[:30]) not in readings.values():
            readings[name] = reading
    doubt = f'the file is not UTF-8, and its encoding was guessed to be {best}, which gives "{readings[best]}"'
    return text, Guess(best, doubt, dict(list(readings.items())[:_MOST_READINGS]))


def _first_odd_line(raw: bytes) -> int:
    odd = re.search(rb"[\x80-\xff]", raw)
    return raw.rfind(b"\n", 0, odd.start() if odd else 0) + 1


def _is_likely_utf8(text: str, sound: int, stray: int) -> bool:
    usual = re.findall("[\u00a0-\u017f\u2010-\u20ac\ufeff]", text)
    return len(usual) == sound or sound > 3 * stray


def _with_stray_bytes(text: str, count: int) -> tuple[str, Guess]:
    first = _ESCAPED_BYTE.search(text)
    line = text.count("\n", 0, first.start() if first else 0) + 1
    mended = _ESCAPED_BYTE.sub(lambda byte: bytes([ord(byte[0]) - 0xDC00]).decode("cp1252", errors="replace"), text)
    which = f"one byte, on line {line}, which was" if count == 1 else f"{count:,} bytes from line {line} on, which were"
    return mended, Guess("utf-8", f"the file is UTF-8 but for {which} read as cp1252", {})


def _score(words: list[bytes], name: str) -> float:
    """From 0 to 1, how much of the sample looks like a language of that code page."""
    try:
        texts = [word.decode(name) for word in words]
    except UnicodeDecodeError:
        # The sample may end in the middle of a character.
        return _score(words[:-1], name) if len(words) > 100 and _decodes(words[:-1], name) else 0.0
    odd = [letter for text in texts for letter in text if not letter.isascii()]
    if name in _LATIN:
        fitting = max(sum(_latin_letters(text, alphabet) for text in texts) for alphabet in _LATIN[name])
        return fitting / len(odd) - 0.1 * _has_unlikely_spelling(texts, name)
    if name in _EVERYDAY_LEAD_BYTES:
        # Amid Latin letters, an accent and the letter after it can pass for one of these characters.
        whole = [letter for text in texts if not re.search("[a-z]", text) for letter in text if not letter.isascii()]
        return 0.95 * sum(_is_everyday(letter, name) for letter in whole) / len(odd)
    letters, common = _OTHER_SCRIPTS[name]
    spelt = [text for text in texts if re.fullmatch(f"[{letters}]{{2,}}", text.lower()) and _is_well_formed(text)]
    own = "".join(spelt).lower()
    # Hebrew read as Cyrillic or Greek has no capitals at all, which a list of names in those scripts nearly always has.
    uncapitalised = own != own.upper() and own == "".join(spelt)
    frequent = min(0.35, 0.7 * sum(letter in common for letter in own) / len(odd))
    return 0.6 * len(own) / len(odd) + frequent - 0.3 * uncapitalised


def _is_well_formed(word: str) -> bool:
    """Whether it has capitals only where words have them, and Hebrew's final letters only at its end."""
    return (word.isupper() or word[1:] == word[1:].lower()) and not re.search(f"[{_HEBREW_FINALS}].", word)


def _decodes(words: list[bytes], name: str) -> bool:
    return "\ufffd" not in b" ".join(words).decode(name, errors="replace")


def _is_everyday(letter: str, name: str) -> float:
    code = letter.encode(name, errors="replace")
    if name == "cp932" and len(code) == 1:
        return 0.9  # Half-width katakana, of older stores systems. Cyrillic capitals have the same bytes.
    return len(code) == 2 and code[0] in _EVERYDAY_LEAD_BYTES[name] and (code[1] > 0xA0 or name in ("cp932", "cp950"))


def _latin_letters(word: str, alphabet: str) -> int:
    """How many of a word's characters beyond ASCII are of this alphabet, or are signs outside a word."""
    if re.search(r"[^\x00-\x7f]{4}", word) or (len(word) > 1 and not re.search("[A-Za-z]", word) and word.isalpha()):
        return 0
    inner = set(re.findall(r"(?<=[^\W\d])[^\x00-\x7f\u2019\u00a0\u2013](?=[a-z])|^[£¥](?=[a-z])", word))
    odd = [letter for letter in word if not letter.isascii()]
    return sum(letter.lower()[-1] in alphabet or (letter in _SIGNS and letter not in inner) for letter in odd)


def _has_unlikely_spelling(words: list[str], name: str) -> bool:
    """Czech read as Western has a grave accent at the start of a word, which French and Italian never do."""
    return name == "cp1252" and any(re.match("[Èèìù][a-z]", word) for word in words)
