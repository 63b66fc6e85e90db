"""Any text as LaTeX that pdflatex sets in its own outline fonts, with no package."""

import re
import unicodedata

#: Stands before whatever uses ``\unicodesign``.
FALLBACK = (
    "% pdflatex has no font for some scripts, and shows their signs as code points. To set them,\n"
    "% use xelatex with such a font, and put \\newcommand{\\unicodesign}[2]{#2} in the preamble.\n"
    "\\providecommand{\\unicodesign}[2]{{[}U+#1{]}\\allowbreak}%\n"
)
_GREEK = dict(
    zip(
        "αβγδεζηθικλμνξοπρςστυφχψωΑΒΓΔΕΖΗΘΙΚΛΜΝΞΟΠΡΣΤΥΦΧΨΩ",
        [
            r"\alpha",
            r"\beta",
            r"\gamma",
            r"\delta",
            r"\varepsilon",
            r"\zeta",
            r"\eta",
            r"\theta",
            r"\iota",
            r"\kappa",
            r"\lambda",
            r"\mu",
            r"\nu",
            r"\xi",
            r"o",
            r"\pi",
            r"\rho",
            r"\varsigma",
            r"\sigma",
            r"\tau",
            r"\upsilon",
            r"\varphi",
            r"\chi",
            r"\psi",
            r"\omega",
            r"A",
            r"B",
            r"\Gamma",
            r"\Delta",
            r"E",
            r"Z",
            r"H",
            r"\Theta",
            r"I",
            r"K",
            r"\Lambda",
            r"M",
            r"N",
            r"\Xi",
            r"O",
            r"\Pi",
            r"P",
            r"\Sigma",
            r"T",
            r"\Upsilon",
            r"\Phi",
            r"X",
            r"\Psi",
            r"\Omega",
        ],
        strict=True,
    )
)
_GREEK_ACCENTS = {"\u0301": r"\acute", "\u0308": r"\ddot"}
_ACCENTS = dict(
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327",
        "`'^~=u.\"rHvc",
        strict=True,
    )
)
# LaTeX's text symbols, such as \$ and \textdegree, are bitmaps in a small TeX, unlike those of maths.
_MATHS = {"<": "<", ">": ">", "|": "|", "≤": r"\leq", "≥": r"\geq", "∞": r"\infty", "−": "-", "±": r"\pm"}
_MATHS |= {"×": r"\times", "²": "^2", "₂": "_2", "°": r"^\circ", "µ": r"\mu", "→": r"\to", "·": r"\cdot"}
_MATHS |= {"$": r"\mathdollar", "\\": r"\backslash", "{": r"\{", "}": r"\}", "~": r"\sim"}
_LETTERS = dict(
    zip("æÆøØœŒßłŁı…", ("ae", "AE", "o", "O", "oe", "OE", "ss", "l", "L", "i", "ldots"), strict=True)
)
_SIGNS = (
    {sign: f"${code}$" for sign, code in _MATHS.items()}
    | {sign: f"\\{code}{{}}" for sign, code in _LETTERS.items()}
    | {sign: f"\\{sign}" for sign in "&%#_"}
    | {"^": r"\^{}", "[": "{[}", "*": "{*}", "`": "{`}", "–": "--", "—": "---", "\u00a0": "~"}
    | {'"': "''", "“": "``", "”": "''", "‘": "{`}", "’": "'"}
)
#: A longer word may be broken.
LONGEST_WORD = 16


def escaped(text: str) -> str:
    """One paragraph. A no-break space stays one."""
    text = re.sub(r"(?<![\w-])-(?=\d)", "−", unicodedata.normalize("NFC", text))
    words = re.findall(r"[\S\u00a0]+", text)
    return " ".join(
        r"\allowbreak{}".join("".join(map(_sign, part)) for part in parts(word)) for word in words
    )


def parts(word: str) -> list[str]:
    """Between which a line may break."""
    if len(word) <= LONGEST_WORD or "\u00a0" in word:
        return [word]
    return re.findall(rf"[^-_./]{{1,{LONGEST_WORD}}}[-_./]?|.", word)


def _sign(sign: str) -> str:
    if sign in _SIGNS or (sign.isascii() and sign.isprintable()):
        return _SIGNS.get(sign, sign)
    base, *accents = list(unicodedata.normalize("NFD", sign))
    if base in _GREEK and set(accents) <= set(_GREEK_ACCENTS):
        code = _GREEK[base]
        for accent in accents:
            code = f"{_GREEK_ACCENTS[accent]}{{{code}}}"
        return rf"$\mathrm{{{code}}}$" if base.isupper() else f"${code}$"
    if base.isascii() and len(accents) == 1 and accents[0] in _ACCENTS:
        return f"\\{_ACCENTS[accents[0]]}{{{base}}}"
    return rf"\unicodesign{{{ord(sign):04X}}}{{{sign if sign.isprintable() else ''}}}"
