"""Airflow sensors and belts, known by the parts of their labels, as in ``Nasal/Oral Therm`` and ``ChestDC``.

Every part must be known, so ``Chest EMG``, ``RIP Flow`` and ``Flow Limitation`` are none of them.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from functools import lru_cache

from apnealab.io.readers.parsing.source import simplified

SIGNALS = ("airflow", "nasal_pressure", "thorax", "abdomen")

#: A word may be cut short anywhere after its dot, as people and EDF's 16 letters do.
_PARTS = {
    "thorax": "tho.racic thor.ax thorac.ique thorakal thx thrx chest chst rib.cage torax tora.cico torace "
    "toracica torakal thoraks toraks brust brustkorb borst borstkas bryst brost brostkorg rinta poitrine "
    "pecho klatka hrudnik грудь грудной 胸 胸部 vth respc riprc rcrip",
    "abdomen": "abd.ominale abdo.men abdm abdn addo.minale addome abdome bauch buik mave mage buk vatsa "
    "ventre brzuch bricho belly живот брюшной 腹 腹部 vab respa ripab abrip",
    "thermal": "ther.mistor thermist.er thermist.ance thermo.couple thermal thermique thermisch term.istore "
    "termistor termo.par termocoppia termico thrm tflo.w flowth flowt oronas.al "
    "nasor.al nasooral nasalor nasobuccal trm термистор 热敏 口鼻",
    "cannula": "can.nula canula canule cannule kanule kanyle nasenbrille neusbril staudruck ptaf npaf pflo.w "
    "ptaflite prong.s lunettes pcan flowp flowdr np npr.essure nasp nasalp "
    "pnasal канюля",
    "pressure": "pres.sure pression pressione presion pressao prs druck druk tryk tryck trykk paine "
    "cisnienie давление 压 压力",
    "nasal": "nas.ale nasen nose nez neus nariz naso nosowy носовой 鼻 naf respn",
    "oral": "oral.e mouth mund bucal buccal",
    "air": "airfl.ow air newa.ir luft aire aereo aerien",
    "flow": "flo.w atemstrom flw fluss flux flujo flusso fluxo debit flode luchtstroom virtaus "
    "przepływ поток 气流",
    "machine": "cpap pap mask cflo.w patient pat",
    "belt": "eff.ort rip belt band xtr mvt mov.ement mouvement movimento excursion piezo gurt sangle "
    "wall mvmt motion bewegung ceinture banda fascia cinta esfuerzo esforco sforzo zrip urip qdc",
    "second": "induct.ance cal fast backup",
    "dc": "dc",
    "": "resp.iration respirat.ory respiratoire respiratorio atem atmung ademhaling ac raw sensor signal "
    "trach res transd.ucer wave aux ch ref de di mv uv μv v ls lmin cmh2o mbar au ms s",
}
#: The kinds of sensor that give airflow, the most trusted first.
_AIRFLOWS = ("thermal", "air", "flow", "nasal", "machine")
_SAYS_PRESSURE = re.compile("(?i)press|druck|can+ul|ptaf|cm ?h2o|mbar")
_SAYS_THERMAL = re.compile("(?i)th?erm")
_LONGEST_LABEL = 40


def _spellings(word: str) -> list[str]:
    stem, _, ending = word.partition(".")
    return [simplified(stem + ending[:letters]) for letters in range(len(ending) + 1)]


_PART_OF = {
    each: part for part, words in _PARTS.items() for word in words.split() for each in _spellings(word)
}


def breathing_places(signal: str, keys: Sequence[str], notes: Sequence[str] = ()) -> list[int]:
    """Where one of ``SIGNALS`` may be, the best first. ``notes`` has each channel's transducer and unit."""
    kinds = {place: kind for place, key in enumerate(keys) if (kind := _kind(key))}
    if signal in ("airflow", "nasal_pressure"):
        kinds |= _told_apart(kinds, notes or [""] * len(keys))
    wanted = _AIRFLOWS if signal == "airflow" else (signal,)
    # The mouth alone shows no flow in someone who breathes through the nose.
    if signal == "airflow" and not {*_AIRFLOWS, "nasal_pressure"} & set(kinds.values()):
        wanted = ("oral",)
    places = [place for place, kind in kinds.items() if kind in wanted]
    return sorted(places, key=lambda place: ("second" in _parts(keys[place]), wanted.index(kinds[place])))


def _told_apart(kinds: dict[int, str], notes: Sequence[str]) -> dict[int, str]:
    """Which is the thermistor and which the cannula, of two flows whose labels do not say."""
    vague = [place for place, kind in kinds.items() if kind in ("air", "flow", "nasal", "machine")]
    told = {place: "thermal" for place in vague if _SAYS_THERMAL.search(notes[place])}
    has_thermal = "thermal" in (kinds | told).values()
    if "nasal_pressure" not in kinds.values() and len(vague) + has_thermal > 1:
        for place in (place for place in vague if place not in told):
            if _SAYS_PRESSURE.search(notes[place]) or (has_thermal and kinds[place] == "nasal"):
                return told | {place: "nasal_pressure"}
    return told


@lru_cache(maxsize=4096)
def _kind(key: str) -> str | None:
    parts = _parts(key) - {"", "second"}
    for belt in ("thorax", "abdomen"):
        if belt in parts:
            return belt if parts <= {belt, "belt", "dc"} else None
    if "belt" in parts or ("thermal" in parts and parts & {"cannula", "pressure"}):
        return None
    if "oral" in parts and "nasal" not in parts:
        return "oral"
    if "cannula" in parts or ("nasal" in parts and "dc" in parts and "thermal" not in parts):
        return "nasal_pressure"
    if "pressure" in parts:
        # Alone, it is a CPAP machine's, except as the NSRR's cohorts write it.
        is_nasal = "nasal" in parts or (("flow" in key or "flow" in parts) and "machine" not in parts)
        return "nasal_pressure" if is_nasal or re.fullmatch(r"(resp_)?pres(_\d+)?", key) else None
    if "thermal" in parts or {"nasal", "oral"} <= parts:
        return "thermal"
    if "machine" in parts:
        return (
            "machine"
            if "flow" in parts or "air" in parts or key.replace("_", "").startswith("cflo")
            else None
        )
    if "air" in parts and key != "air" and parts != {"air", "nasal"}:
        return "air"
    return next((part for part in ("nasal", "flow") if part in parts), None)


def _parts(key: str) -> frozenset[str]:
    """Empty unless the whole label is made of known parts and numbers."""
    found = _split(key.replace("_", "")) if len(key) <= _LONGEST_LABEL else None
    return found or frozenset()


@lru_cache(maxsize=4096)
def _split(letters: str) -> frozenset[str] | None:
    if not (letters := letters.lstrip("0123456789")):
        return frozenset()
    for length in range(len(letters), 0, -1):
        if letters[:length] in _PART_OF and (rest := _split(letters[length:])) is not None:
            return rest | {_PART_OF[letters[:length]]}
    return None
