"""What scorers call events and sleep stages, in the main European languages."""

from __future__ import annotations

import re
from functools import lru_cache

from apnealab.io.readers.parsing.source import simplified

#: A word's ending, which changes with gender and number.
_END = r"[^\W_]{0,10}"
_SUBTYPES = {
    "obstructive": f"o|obs|obst|(ob?str|obtura|обструкт|αποφρακτ){_END}",
    "central": f"c|cen|cent|([czs]entr|santr|osrodk|централ|κεντρ){_END}",
    "mixed": f"m|mix|mixed|mixt[aeo]s?|mist[aeo]s?|mikst|seka|sekamuotoinen"
    f"|(gemischt|gemengd|bland|mieszan|smisen|смешан|μικτ){_END}",
}
_SLEEP = "sleep|schlaf|slaap|søvn|somn|sommeil|sonno|sueno|sono|uni|sen|senny|сна"
_QUALIFIER = "|".join([
    *_SUBTYPES.values(), _SLEEP,
    f"un(classif|klassif|specif|spezif|determ){_END}|unknown|(non?|nao|nicht)_[ck]las{_END}",
    r"event[os]?|episode|finding|resp|respiratory|flow|type|d[eou]l?|aasm|[1-9]\d?[ab]?|percent|pct",
])  # fmt: skip
_PNEA = "pn(ea|oea|ee|oe|e|ø|eu|eia|ei|eja|oi)(s|n|r|er|en)?"
_STAGE = (
    f"(({_SLEEP})_?)?((stage|stad(e|ie|io|ium)|estadio|estagio|etapa|fase|faza|phase|vaihe|стадия)_?)"
    f"(d[eiou]l?_({_SLEEP})_)?"
)
_NAMED = f"({_STAGE}|({_SLEEP})_?)?"
_NREM = "(n|s|n_?rem_?|non_?rem_?)"
_ARTEFACT = "art[ei]fa[ck]t[eos]?|artefatto"
#: As in "Hypopnea 4% desat" and "Obstructive Apnea - Desat 91.0 %".
_DESATURATING = r"(_desat(uration)?(_\d+){0,2})?"
_LIGHT = "light|leicht|lichte|leger|ligero|leggero|leve|let|lett|latt"
_DEEP = "deep|tief|diepe|(lent_)?profond|profondo|profundo|dyb|dyp|djup"


def _breathing(word: str) -> str:
    return f"(({_QUALIFIER})_?){{0,3}}({word})(_?({_QUALIFIER})){{0,3}}{_DESATURATING}"


def _nrem(digit: str, roman: str) -> str:
    return f"{_NAMED}{_NREM}({digit}|{roman})(_?sleep)?|{_STAGE}({digit}|{roman})(_?sleep)?"


#: Patterns for whole simplified names. A name such as "No apnea" must fit none, so that it gets shown.
_MEANINGS = {
    "hypopnea": _breathing(f"(hy|hi|i)po{_PNEA}|hypo?|spłycenie(_oddechu|_oddychania)?|гипопноэ|υποπνοια")
    + f"|h_({_QUALIFIER})|[ocm]h",
    "apnea": _breathing(f"a{_PNEA}|bezdech|atemstillstand|andningsuppehall|апноэ|απνοια")
    + f"|a_({_QUALIFIER})|[ocm]s?a|clear_airway(_apnea)?",
    "arousal": r"(?!(no|non|not)_)(\w*_)?"
    r"(arousals?|micro_?(r?eveil|risveglio|despertar)|weckreaktion)(_\w*)?",
    "desaturation": r"((relative|absolute|s[pa]_?o2|oxygen|o2|sauerstoff)_?){0,3}"
    r"(dess?at\w*|entsattigung|saturatiedaling|десатурация)",
    "snore": "(single_)?(snor(e|es|ing)|ronflements?|schnarchen|ronquidos?|russamento|russare|ronco|ressonar"
    "|snurken|snorken|snorking|snarkning|kuorsaus|chrapanie|chrapani|храп)(_(train|episode|event))?",
    "unrecorded": "(bad_)?acq(uisition)?_skip|bad_nan|not_recorded|no_data"
    "|(recording|data)_(gap|paused?|interrupt(ed|ion))",
    "other": "other|body_event|pb|cs|csr|possible|rera|periodic_breathing|cheyne_?stokes.*|csr_(start|end)"
    rf"|respiratory_paradox|paradoxical_breathing|flow_limit(ation)?|(\w*_)?({_ARTEFACT})(_\w*)?|bad(_\w*)?"
    r"|(periodic_)?((limb|leg|body)_)?movements?(_left|_right)?|p?lms?(_left|_right)?|technician_notes"
    r"|(narrow_complex_)?(tachy|brady)cardia|arrhythmia_\w*|long_rr|ptt_drop|channel_fail|gain"
    r"|flusslimit\w*|limitation_de_debit|mouvements?|bewegung|movimento|movimiento|(edge_)?boundary"
    r"|(body_)?position(_\w*)?|supine|prone|left|right|upright",
    "wake": f"{_NAMED}(w|wk|wake|wakefulness|awake|wach|eveil|veille|vigilia|veglia|wakker|waak|vagen|vaken"
    f"|vakenhet|wachzustand|sveglio|valve|acordado|despierto|czuwanie|бодрствование)|{_STAGE}0|{_NAMED}s0",
    "rem": f"{_NAMED}(r|rem|mor|paradoxal|rapid_eye_movement)(_?({_SLEEP}))?|asleep_?rem",
    "n1": _nrem("1", "i"),
    # Sleep that is not divided any further is read as its commonest stage.
    "n2": _nrem("2", "ii")
    + f"|{_NAMED}(n_?rem|non_?rem)(_sleep)?|{_STAGE}n|a?sleep|({_LIGHT})_?({_SLEEP})|({_SLEEP})_({_LIGHT})"
    + "|asleep_?(core|unspecified)|core_sleep",
    "n3": _nrem("[34]|3_?[ns]?4", "iii|iv")
    + f"|{_NAMED}sws|asleep_?deep|slow_wave_sleep|({_DEEP})_?({_SLEEP})|({_SLEEP})_({_DEEP})",
    "unscored": f"{_NAMED}(unscored|not_?scored|unstaged|movement_time|mt|no_stage|unknown_?stage)"
    f"|sleep_stage|{_STAGE}(unknown|u|m|mvt|movement)",
    "lights_off": "lights?_?(off|out)|licht_(aus|uit)|luci_spente|luces_apagadas|lumieres?_eteintes?"
    "|analysis_start",
    "lights_on": "lights?_?on|licht_a?an|luci_accese|luces_encendidas|lumieres?_allumees?"
    "|analysis_(stop|end)",
    "marker": "recording_(starts?|ends?)(_time)?|in_?bed",
}
#: In a list that holds nothing but stages, these have a meaning too.
_AMONG_STAGES = {
    "unscored": "|a|u|m|l|art|uns|ns|na|n_a|nan|null|none|unknown|undefined|movement|mvt|bewegung"
    f"|{_ARTEFACT}",
    "n2": "light|core",
    "n3": "deep",
}
_ACCOMPANIED = re.compile("_(with|without|mit|ohne|avec|sans|con|com|senza|sin|met|med)_.*")


@lru_cache(maxsize=4096)
def known_meaning(name: str, among_stages: bool = False) -> str | None:
    """An event kind, a stage, or a marker such as ``lights_off``; None for a name that is not known."""
    # After a bar, the NSRR gives the name that the scorer's own software had.
    keys = [_key(part) for part in name.split("|")[:2] if part or "|" not in name]
    patterns = [*(_AMONG_STAGES.items() if among_stages else ()), *_MEANINGS.items()]
    found = (meaning for key in keys for meaning, pattern in patterns if re.fullmatch(pattern, key))
    return next(found, None)


def without_channel(name: str) -> str:
    """EDF+ writes ``Hypopnea@@Flow``, and the NSRR ``Hypopnea|Hypopnea``."""
    return re.split(r"@@|\|", name, maxsplit=1)[0]


def _key(name: str) -> str:
    words = re.sub("(?i)^HKCategoryValueSleepAnalysis", "", without_channel(name)[:100])  # Apple Health
    words = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-zR])", " ", words)
    # Some of the NSRR's cohorts name a term of an ontology.
    words = re.sub("^S[DR]O:(Non Rapid Eye Movement Sleep-)?", "", words)
    return _ACCOMPANIED.sub("", simplified(re.sub(r"(?<=\w)\s*\+", " with ", words)))


@lru_cache(maxsize=4096)
def subtype_of(name: str) -> str:
    key = re.sub("^([ocm])(s?a|h)$", r"\1", _key(name).replace("clear_airway", "central"))
    words = re.sub(f"((a|hypo|hipo|ipo){_PNEA})", r"_\1_", key).split("_")
    found = (kind for kind, pattern in _SUBTYPES.items() if any(re.fullmatch(pattern, w) for w in words))
    return next(found, "")
