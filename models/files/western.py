"""Deciding whether text that was decoded as Windows-1252 is really Western European.

How it works: almost any bytes can be decoded as Windows-1252, so a file in another code page gives
garbled text and no error. Real text passes three tests:

1. It has none of the sequences that are typical of garbled text (`_GARBLED`).
2. Each sign, such as ° or », is in a place where people write that sign (`_SIGNS`).
3. Each word takes its accents from one language (`_ALPHABETS`), in places where Western
   languages have them (`_MISSPELT`, `_CASE_BREAK`).

Why no library does this: an order file has only a few words, which is too little for statistics.
Of 320 short Western files that this module accepts, charset-normalizer 3.5 misjudged 109 and
chardet 7.7 misjudged 30, even when each had only seven code pages to choose from. Both then also
let more garbled files pass.
"""

import re

_ACCENTED = "À-ÖØ-öø-ÿŒœŠšŽžŸ"
_LETTER = f"A-Za-z{_ACCENTED}"
_END = r"(?![^\x00-?\xa0])"  # what follows cannot be the second byte of an East Asian character
_SIGNS = (
    r"[\xa0…€]",
    rf"[“”‘’«»‹›–—•™®©§°±²·×÷µ£¥¢‰]{_END}",
    rf"(?<![{_LETTER}])[“”„‘’‚«»‹›](?=[\d ]|[{_LETTER}][ -?A-Za-z]*[A-Za-z\d]|[A-Za-z][À-ÿ]+[a-z]"
    rf"|[!-~{_ACCENTED}µ±°€][^\n]{{0,200}}?(?<![‘-”•–—])[“”‘’»«›‹]{_END})",
    rf"(?:(?<=[!-~])|(?<=[!-~][{_ACCENTED}°²³])|(?<=[!-~][{_ACCENTED}]{{2}}))"
    r"(?:[–—’´·×™®\xad]|[“”‘»](?![A-Za-z]))",
    r"(?<= )[–—×·•](?=[A-Za-zØø]{2}|[Øø] ?\d)|•(?=[A-Za-z]{3})",
    r"(?<=[\dNn])[°º”]|(?<=\d )[°º]|(?<=[\dMNn])ª|(?<=\.)[ºª]|[°º](?=[CFK]\b)|(?<=\[)[°£¥‰]|§(?=§)",
    r"(?<=[A-Za-z\d)])²|(?:(?<=[\dmM])|(?<=in|ft))³(?![a-z]{2})|(?<=[\d)-])¹",
    r"µ(?=[A-Za-z]{1,3}\b|[A-Za-z]²|[A-Z]?[a-z]{3})",
    r"(?<![a-wyz])[¼½¾](?![a-wyz¡-ÿ])|(?<=\d)[¼½¾]",
    rf"(?<![{_LETTER}])(?:¿(?=[^\n]{{1,200}}\?)|¡(?=[^\n]{{1,200}}!))",
)
_SIGN_IN_PLACE = re.compile(rf"(?=[^\x00-\x7f])(?:{'|'.join(_SIGNS)})")
_GARBLED = re.compile(
    r"(?=[^\x00-\x7f])(?:"
    r"(?<![A-Za-z\d¡-ÿ])(?![«»×§]|çà|[Þþ][áóú])[¡-ÿ]{2,}+(?![A-Za-z])"  # no Latin letter nearby
    r"|(?<![A-Za-zÀ-ÿ«])[À-ÖÙ-öù-ÿ][¡-¿]|[°º][À-ÖÙ-ÿ]"  # one East Asian character
    r"|[ÂÃ][\xa0-\xbf]"  # UTF-8 with stray bytes
    r"|(?<![^\x00-/:-@])[ÀÁÈÍÓàáèíóô](?=-?\d))"  # a Cyrillic letter before a number
)
_WORD = re.compile(r"(?<![A-Za-z])[A-Za-z]*+[^\x00-\x7f][A-Za-z\x80-\U0010ffff]*+")
_ALPHABETS = [
    set(letters)
    for letters in (
        "äöüßåéèëï",  # German, Dutch, Swedish
        "àâæçéèêëîïôœùûüÿ",  # French
        "áéíóúñüàèìòùïç",  # Spanish, Catalan, Italian
        "áàâãçéêíóôõúü",  # Portuguese
        "æøåéóôòü",  # Danish, Norwegian
        "áéíóúýþæöð",  # Icelandic
        "áéíóúýäôöüšž",  # Finnish, and the letters that have the same bytes in Windows-1250
    )
]
_ONE_LETTER_WORDS = "àáåäèéíóôöøü"
_MISSPELT = re.compile(
    "[^a-z]{4}|^[^a-z]{2,}$(?<!çà)(?<!þ[áóú])|^[šžœ].?$|^[ßð]"
    "|[^a-zäöüå]ß|ç[^a-zàâãéèóôõúû]"
    # The places where text in Windows-1250 has č, ě, ů, ř, ś, ń, ć, ę, ă, ő and ţ.
    "|^è(?![rm]e|s|x|po|$)|è(?:[aiouyk]|n?[á-ÿ])|[ìù].|[pt]ø[ei]|[kdlmvp]ù$|[^cdlruv]ê$"
    "|œ(?![uidl]|st|so)|ñ(?![aeiouáéíóú])"
    "|(?<![gq])[au]è$|êt[kn]|(?:^|zd)ø[ei](?![nr])|[aeiouy]æ$|ê[bdk]|ã(?![oes]|$)|õ(?!e)|[aeiouâî]þ[aeiouã]?$"
)
_CASE_BREAK = re.compile("[a-zà-ÿ][À-ÖÙ-ÞŒŠŽŸ](?![a-z]{2})|[à-ÿ][À-ÖÙ-Þ]|[À-Þ]{2}[a-zà-ÿ]")


def find_non_western(text: str) -> int | None:
    """Return the index of something that Western European text would not contain, or None."""
    if garbled := _GARBLED.search(text):
        return garbled.start()
    accepted: set[str] = set()
    for word in _WORD.finditer(_SIGN_IN_PLACE.sub(" ", text)):
        if word[0] not in accepted and not _is_western(word[0]):
            return word.start()
        accepted.add(word[0])
    return None


def _is_western(word: str) -> bool:
    if len(word) == 1:
        return word.lower() in _ONE_LETTER_WORDS
    lower = word.removesuffix("Ø").lower()  # the sign for a diameter may follow any word
    accents = {letter for letter in lower if not letter.isascii()}
    return any(accents <= alphabet for alphabet in _ALPHABETS) and not (
        _MISSPELT.search(lower) or _CASE_BREAK.search(word)
    )
