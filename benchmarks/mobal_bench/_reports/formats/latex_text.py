"""Writes a user's text so that plain pdfLaTeX, with no package, prints it as it was written."""

import re
import unicodedata

from mobal_bench._messages import printable


def _commands(pattern: str, listed: str) -> dict[str, str]:
    """Return the code for each character, from words that are a character and then its command's name."""
    return {word[0]: pattern % word[1:] for word in listed.split()}


_LETTERS = "øo ØO ßss łl ŁL æae ÆAE œoe ŒOE \u0131i §S ¶P †dag ‡ddag £pounds …dots"
_TEXT_SYMBOLS = """
    \\backslash ~asciitilde ^asciicircum |bar <less >greater `asciigrave µmu \u2013endash —emdash \u2018quoteleft
    \u2019quoteright “quotedblleft ”quotedblright °degree •bullet ¡exclamdown ¿questiondown €euro ¥yen ¢cent ©copyright
    ®registered ™trademark ‰perthousand ¹onesuperior ²twosuperior ³threesuperior ½onehalf ¼onequarter ¾threequarters
"""
_ONLY_IN_T1 = """
    "textquotedbl ðdh ÐDH þth ÞTH đdj ĐDJ ŋng ŊNG «guillemotleft »guillemotright „quotedblbase \u201aquotesinglbase
"""
_MATHEMATICS = "±pm \u00d7times ÷div →to ←gets ↔leftrightarrow ≤leq ≥geq ≠neq ≈approx ∞infty ·cdot √surd \u2032prime"
_GREEK = {
    letter: rf"\ensuremath{{\{name.capitalize() if letter.isupper() else name}}}"
    for letter in "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ"
    for name in [unicodedata.name(letter).split()[-1].lower().replace("lamda", "lambda")]
}
_CODE = {
    **{character: "\\" + character for character in "&%$#_{}"},
    **{"[": "{[}", "]": "{]}", "*": "{*}", "\u2212": "$-$", "\u2010": "-"},
    **_commands(r"\%s{}", _LETTERS),
    **_commands(r"\text%s{}", _TEXT_SYMBOLS),
    **_commands(r"{\fontencoding{T1}\selectfont\%s}", _ONLY_IN_T1),
    **_commands(r"\ensuremath{\%s}", _MATHEMATICS),
    **_GREEK,
}
_ABOVE = "\u0300` \u0301' \u0302^ \u0303~ \u0304= \u0306u \u0307. \u0308\" \u030ar \u030bH \u030cv"
_ACCENTS = {
    **_commands(r"\%s{#}", f"{_ABOVE} \u0323d \u0327c \u0331b"),
    "\u0326": r"\textcommabelow{#}",
    "\u0328": r"{\fontencoding{T1}\selectfont\k{#}}",
}
"""By the combining mark. The letter goes in place of the #."""


def _in_latex(character: str) -> str:
    """A character that pdfLaTeX has no way to set is written as its code point."""
    if character in _CODE or character.isascii():
        return _CODE.get(character, character)
    letter, *marks = list(unicodedata.normalize("NFD", character))
    if len(marks) == 1 and marks[0] in _ACCENTS and "LATIN" in unicodedata.name(letter, ""):
        is_dotless = letter in "ij" and marks[0] in _ABOVE
        return _ACCENTS[marks[0]].replace("#", f"\\{letter}" if is_dotless else _in_latex(letter))
    plain = unicodedata.normalize("NFKC", character)  # Such as a ligature's letters, or a space for a thin one.
    return f"U+{ord(character):04X}" if plain == character else "".join(map(_in_latex, plain))


def escape(text: str) -> str:
    """Return `text` as ASCII LaTeX. Two hyphens or apostrophes stay two, where TeX would join them."""
    return re.sub(r"([-'])(?=\1)", r"\1{}", "".join(map(_in_latex, unicodedata.normalize("NFC", printable(text)))))
