"""Detection of a text file's encoding."""

import codecs
import re
from collections.abc import Iterable

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # Tested first, because it starts with the UTF-16 mark.
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_CHUNK_BYTES = 2**20
_SAMPLE_BYTES = 50_000
_SYMBOL_PATTERN = r"[\xa0€°®©™–—‘’“”„…«»×½¼¾№]|•(?= )|(?<![^\W\d])[£¥§±µº·Øø](?![a-z]{2})|(?<=[mM])[²³]"
_ACCENTED_LETTER = r"[^\W\da-zA-Z_]"
_LATIN_LETTERS = {
    "cp1252": "àáâãäåæçèéêëíîïñóôõöøúûüßœš",
    "cp1254": "âçğıîöşûü",
    "cp1250": "áâăäąćčďéęěíîłńňóôöőřśšşţťúůüűýźżž",
}
_MIN_SCORE = 0.8


def _to_uppercase(letters: str) -> str:
    """Return the non-ASCII `letters` in uppercase, with no ASCII letters in the result.

    "ß" (uppercase "SS") is dropped, and "ı" maps to "İ" instead of "I".
    """
    return letters.upper().replace("SS", "").replace("I", "İ")


def _build_latin_pattern(code_page: str) -> str:
    """Return a regular expression for plausible accented letters in `code_page`.

    It matches short runs of accented letters next to an ASCII letter, with no uppercase letter after a lowercase one.
    """
    lowercase, uppercase = _LATIN_LETTERS[code_page], _to_uppercase(_LATIN_LETTERS[code_page])
    run_pattern = rf"(?<![a-z])[{uppercase}]{{1,4}}[{lowercase}]{{0,4}}|[{lowercase}]{{1,5}}"
    ascii_neighbor_pattern = r"(?<=[a-zA-Z])|(?=\w{1,4}(?<=[a-zA-Z])|\w\b)"
    return rf"(?<!{_ACCENTED_LETTER})(?:{ascii_neighbor_pattern})(?:{run_pattern})(?!{_ACCENTED_LETTER})"


# The pattern of plausible non-ASCII text in each code page. A tie goes to the earlier entry.
_WORD_PATTERNS = {
    "cp1252": _build_latin_pattern("cp1252") + r"|[ìòùÌÒÙ]\b",
    "cp1254": _build_latin_pattern("cp1254"),
    # Whole Cyrillic words, except those that are misdecoded runs of German or Turkish letters.
    "cp1251": r"(?<![^\W\d_])(?!(?i:[дцьзрюэ]{3,})\b)(?:[А-ЯЁІЇЄ]{0,3}[а-яёіїє]+|[А-ЯЁІЇЄ]+)(?![^\W\d_])",
    # Full-width kana, kanji, and half-width kana whose voicing marks follow letters that can take them.
    "cp932": r"[\u3000-\u30ff\uff01-\uff5e]|(?<![a-z])[一-龥]+"
    r"|(?<![ｦ-ﾟ])(?![ｦ-ｰ])(?:[ｳｶ-ﾄﾊ-ﾎ]ﾞ|[ﾊ-ﾎ]ﾟ|[ｦ-ﾝ]){2,}",
    "euc-kr": r"(?<![^\W\d_])[가-힣]{2,}",
    "gb2312": r"(?<![a-z])[一-龥]{2,}",
    "cp1250": _build_latin_pattern("cp1250"),
}
# The fallback if no word pattern matches: single letters of the code page's languages.
_LETTER_PATTERNS = {code_page: f"[{letters}{_to_uppercase(letters)}]" for code_page, letters in _LATIN_LETTERS.items()}


def detect_unicode_encoding(data: bytes) -> str | None:
    """Return the Unicode encoding of `data`, or None if it is in a legacy code page."""
    for byte_order_mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(byte_order_mark):
            return encoding
    prefix = data[:2000]
    for high_bytes, encoding in ((prefix[1::2], "utf-16-le"), (prefix[::2], "utf-16-be")):
        if high_bytes.count(0) > len(high_bytes) / 2:
            return encoding
    return "utf-8" if data.isascii() or find_undecodable_line(data, "utf-8") is None else None


def find_undecodable_line(data: bytes, encoding: str) -> int | None:
    """Return the 1-based number of the first line of `data` that is invalid in `encoding`, or None if all are valid."""
    decoder, line_number = codecs.getincrementaldecoder(encoding)(), 1
    for offset in range(0, len(data), _CHUNK_BYTES):
        try:
            line_number += decoder.decode(
                data[offset : offset + _CHUNK_BYTES], offset + _CHUNK_BYTES >= len(data)
            ).count("\n")
        except UnicodeError as error:
            decoded_bytes = error.object[: error.start] if isinstance(error, UnicodeDecodeError) else b""
            return line_number + decoded_bytes.count(b"\n")
    return None


def guess_code_page(file_contents: Iterable[bytes]) -> str | None:
    """Return the Windows code page that decodes `file_contents` to plausible words, or None.

    A general-purpose detector is not used, because it needs running text. A table may contain only one accented letter.
    """
    sample = b"\n".join(map(_sample_non_ascii_lines, file_contents))
    if _count_non_ascii_characters(sample.decode("utf-8", "ignore")) > sample.decode("utf-8", "replace").count(
        "\ufffd"
    ):
        return None  # The sample is UTF-8 with a few invalid bytes.
    for patterns in (_WORD_PATTERNS, _LETTER_PATTERNS):
        scores = {code_page: _score_code_page(sample, code_page, pattern) for code_page, pattern in patterns.items()}
        best_code_page = max(scores, key=scores.__getitem__)
        if scores[best_code_page] > _MIN_SCORE:
            # Cyrillic capitals and half-width kana use the same bytes, so cp1251 and cp932 can tie.
            may_be_kana = best_code_page == "cp1251" and scores["cp932"] == scores[best_code_page]
            is_kana = may_be_kana and re.search("[ﾞﾟｰ\u3040-\u30ff]", sample.decode("cp932"))
            return "cp932" if is_kana else best_code_page
    return None


def _sample_non_ascii_lines(data: bytes) -> bytes:
    sample = bytearray()
    for line_match in re.finditer(rb"[^\r\n]+", data):
        if not line_match[0].isascii():
            sample += line_match[0] + b"\n"
            if len(sample) > _SAMPLE_BYTES:
                break
    return bytes(sample)


def _score_code_page(sample: bytes, code_page: str, pattern: str) -> float:
    """Return the fraction of plausible non-ASCII characters when `sample` is decoded with `code_page`.

    A character is plausible if it matches `pattern` or is a common symbol. Return 0 if decoding fails.
    """
    try:
        text = sample.decode(code_page)
    except UnicodeDecodeError:
        return 0.0
    unmatched_text = re.sub(f"{pattern}|{_SYMBOL_PATTERN}", "", text)
    return 1 - _count_non_ascii_characters(unmatched_text) / max(_count_non_ascii_characters(text), 1)


def _count_non_ascii_characters(text: str) -> int:
    return len(text) - len(text.encode("ascii", "ignore"))
