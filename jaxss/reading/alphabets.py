"""The code page of a text that is not Unicode.

A table has too few words for statistics, which take "año" for Polish. So a code page is judged by whether the words
that it gives are spelled as some language may spell them.
"""

import re

from jaxss.reading.errors import ReadError

_SIGNS = "¿¡ºª°€£µ²³¹±·©®«»…‰™\u00a0\u2013\u2014\u2018\u2019\u201c\u201d"
_USUAL = re.compile(f"[\0-\x7fáéíóúüñçàèòâêôãõïäößÁÉÍÓÚÜÑÇÀÄÖ{_SIGNS}]*")
_WESTERN = "áéíóúüñ", "áàâãçéêíóôõúü", "àâçéèêëîïôùûœ", "àçéèíïóòúü", "àéèìòù", "äöüßé", "åäöé", "åæøé", "áéíóúýþæöð"
_CENTRAL = "ąćęłńóśźż", "áčďéěíňóřšťúůýž", "áäčďéíľňóôšťúýž", "áéíóöőúüű", "ăâîşţ", "čćđšž"
_PAGES = {
    **dict.fromkeys(["cp1252", "mac_roman", "cp850"], _WESTERN),
    **dict.fromkeys(["cp1250", "iso8859_2"], _CENTRAL),
    "cp1254": ("çğ\u0131\u0307öşüâ",),
    "cp1257": ("ąčęėįšųūž", "āčēģīķļņšūž"),
}
# Signs within a word, and letters where no Western language has them.
_ODD = re.compile(
    r"[A-Za-z][¿¡·«»±£©®°…\u00a0\u2013\u2014\u201c\u201d][a-z]|[a-z]{2}[¿¡£±µ]|[a-z][²³¹ºª][a-z]{2}|[a-z]¹[a-z]|"
    r"[èÈ][aeoií]|ê[aoi]|[ìù]\w|ñ(?![aeiouáéíóú])|õ(?!e)|œ(?![ui])|Ã[^A-Z]|[kwz]\w*ê|ê\w*[kwz]|\b[kK]è"
)
_MAY_BE_CENTRAL = re.compile("[a-z][aeiouyó]³|£[a-zó]{3}|[^aeiouh]ã( |$)")  # Or a footnote, a pound, or Portuguese.


def _spells(text: str, alphabets: tuple[str, ...]) -> bool:
    """Whether each word of `text` may be of a language with one of the `alphabets`."""
    western = alphabets is _WESTERN
    if _ODD.search(text) or re.search("[^\0-\x7f]" * (3 if western else 5), text):
        return False
    for before, letter, after in zip(f" {text}", text, f"{text[1:]} ", strict=False):
        if letter.isupper() and not letter.isascii() and before.isalpha() and (before.islower() or after.islower()):
            return False
    # Names from several of the Western languages often meet in one file.
    words = re.sub(f"[!-~{_SIGNS}]", "", text).lower().replace("i", "").split(" ")
    return all(any(set(word) <= set(a) for a in alphabets) for word in (words if western else ["".join(words)]))


def code_page(data: bytes) -> tuple[str, bool]:
    """The likeliest code page, and whether it is beyond reasonable doubt."""
    lines = b"\n".join([line for line in data.splitlines() if not line.isascii()][:500])[:100_000]
    words = b" ".join(word for word in re.findall(rb"[A-Za-z\x80-\xff]+", lines) if not word.isascii())
    texts = {page: words.decode(page, "replace") for page in _PAGES}
    fitting = [page for page, text in texts.items() if _spells(text, _PAGES[page])]
    rivals = [page for page in fitting if _PAGES[page] is not _WESTERN]
    for page in fitting:
        text, usual = texts[page], _USUAL.fullmatch(texts[page])
        alone = all(texts[rival] == text for rival in rivals)
        if page == "cp1252":
            return page, alone or bool(usual and not _MAY_BE_CENTRAL.search(text))
        if usual and page not in rivals and (alone or page == "cp850" or b"\r\n" not in data):
            return page, alone
    if fitting:
        return (rivals or fitting)[0], False
    if _USUAL.fullmatch(texts["cp1252"]) and not re.search("[^\0-\x7f]{3}", texts["cp1252"]):
        return "cp1252", False
    import charset_normalizer

    best = charset_normalizer.from_bytes(lines, cp_exclusion=["utf_16", "utf_16_be", "utf_16_le"]).best()
    if best is None or ",;0\n".encode(best.encoding) != b",;0\n":
        raise ReadError("the encoding of the text cannot be told", ("encoding", "cp1252", "or whichever it is"))
    return best.encoding, False
