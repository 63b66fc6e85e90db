"""The labels and headings that signals go by, as patterns for simplified names, the most trusted first."""

from apnealab.io.readers.parsing.source import simplified


def _any(words: str) -> str:
    return "|".join(map(simplified, words.split(",")))


_SUFFIX = r"(_(percent|pct|bpm|lpm|ppm|spm|1_min|min|value|level|\d+s?)){0,6}"
_SITE = r"(_(finger|ear|toe|forehead|wrist|hand|left|right|[lr]|oxi?(meter)?|nonin|masimo|nellcor)\d?){0,3}"
#: What is said of a signal, and is not the signal.
_ABOUT = (
    "stat|qual|alarm|remind|valid|conf|flag|signal|wave|pleth|drop|desat|delta|diff|event|limit|thresh|base"
    "|low|high|min|max|nadir|mean|av|med|sd|std|var|index|time|dur|start|end|before|after|pre|post|ref|raw|imp"
    "|cal|off|no"
)
_PREFIX = rf"((?!{_ABOUT})[a-z0-9]{{1,20}}_){{1,2}}"
_SPO2 = r"(s[pa]_?[o0]_?2|osat)"
_OXYGEN = _any(
    "sauerstoffgehalt,sauerstoffsättigung,sauerstoffwert,blutsauerstoff,o2 sättigung,sättigung,"
    "niveau d'oxygène,taux d'oxygène,saturation en oxygène,saturation d'oxygène,nivel de oxígeno,"
    "saturación,saturación de oxígeno,oxígeno en sangre,livello di ossigeno,livello ossigeno,saturazione,"
    "saturazione di ossigeno,nível de oxigênio,saturação,saturação de oxigênio,zuurstofniveau,"
    "zuurstofgehalte,zuurstofsaturatie,saturatie,iltniveau,iltmætning,syrenivå,syremättnad,oksygennivå,"
    "oksygenmetning,happitaso,happisaturaatio,poziom tlenu,saturacja,hladina kyslíku,saturace,oxigénszint,"
    "saturation o2,saturación o2,saturazione o2,véroxigén,κορεσμός οξυγόνου,επίπεδο οξυγόνου,"
    "oksijen seviyesi,уровень кислорода,сатурация,血氧,血氧饱和度,血氧飽和度,酸素レベル,酸素飽和度,"
    "血中酸素,血中酸素濃度,산소포화도,산소 포화도,산소 레벨"
)
_PULSE = _any(
    "pulsfrequenz,pulsrate,fréquence du pouls,frecuencia del pulso,frecuencia de pulso,polso,pulsazioni,"
    "frequenza del polso,frequenza del battito,frequência de pulso,polsslag,polsfrequentie,pulsfrekvens,"
    "σφυγμός,pulssi,pulzus,nabız,tętno,tep,пульс,частота пульса,脉率,脈率,脉搏,脈拍,脈拍数,맥박,맥박수"
)
_HEART_RATE = _any(
    "herzfrequenz,fréquence cardiaque,frecuencia cardíaca,frequenza cardiaca,frequência cardíaca,hartslag,"
    "fréq. cardiaque,hartfrequentie,syke,чсс,心率,心拍数,심박수"
)
_TIME = _any(
    "zeit,uhrzeit,zeitstempel,heure,temps,horodatage,hora,tiempo,ora,orario,tempo,tid,tijd,aika,czas,godzina,"
    "ώρα,čas,idő,zaman,saat,время,时间,時間,時刻,시간"
)
DATE = "date|" + _any("datum,fecha,dato,data,päivämäärä,tarih,дата,日期,日付,날짜")
_TIME_NOTE = (
    r"(_(hh?_mm(_ss(_[a-z]{1,3})?)?|mm_ss|utc(_\d{1,4}){0,2}|gmt(_\d{1,4}){0,2}|local|iso|unix|epoch|in|[mnuμ]?s|secs?"
    r"|(milli|micro|nano)?seconds|millis|micros|nanos|min|h)){0,3}"
)
#: Times that count from the file's start, however they are written.
ELAPSED = r"(seconds_elapsed|elapsed(_time)?|time_elapsed|rel(ative)?_(time|position))(_\w{1,12})?"


def _axis(letter: str) -> tuple[str, ...]:
    sensor, unit = "(acc|accel|acceleration|accelerometer|gforce|g_force|gf)", r"(_(g|mg|m_s_?2|ms2))?"
    return (
        f"{sensor}_?{letter}(_axis)?{unit}",
        f"a?{letter}(_?axis|_{sensor})?{unit}",
        f"axis_{letter}",
        f"(linear|user)_?{sensor}_?{letter}{unit}",
    )


def _sensor(*patterns: str) -> tuple[str, ...]:
    """With a unit or a number after it."""
    return tuple(rf"({each})(_(\d{{1,3}}(m?s)?|[muμ]?v|l_s|l_min|cmh2o|mbar|au|deg))?" for each in patterns)


USUAL_NAMES = {
    "time": (
        "time_s",
        ELAPSED,
        rf"(time|t|time_?stamp|date_?(and_)?time|clock_time){_TIME_NOTE}",
        rf"(({DATE})_(\w{{1,3}}_)?)?({_TIME}){_TIME_NOTE}|seconds|millis",
        rf"(utc|gmt|local|abs(olute)?|phone|system|unix|posix|epoch)_?(date_?)?(time_?(stamp)?|position){_TIME_NOTE}",
        rf"(utc|unix|unix_epoch){_TIME_NOTE}|epoch_([mnuμ]?s|seconds|millis)",
        "(unix_?)?time_?stamp_?in_?(m?s|seconds)|iso_?date(_?time)?",
    ),
    "spo2": (
        f"{_SPO2}{_SUFFIX}",
        f"((oxygen_|o2_)?saturation|oxygen|blood_?oxygen|oxygen_?(saturation|level)|o2_?sat|sat|so2|{_OXYGEN})(_{_SPO2})?{_SUFFIX}",
        "s[pa]o2_(b_b|avg|average|mean|finger)",
        rf"({_PREFIX})?{_SPO2}\d?(_{_SPO2})?{_SITE}{_SUFFIX}",
    ),
    "pulse": (
        f"(pulse(_?rate)?|pr|puls|pouls|pulso|{_PULSE}){_SUFFIX}",
        f"(heart_?rate|h_?r|bpm|beats_?per_?minute|{_HEART_RATE}){_SUFFIX}",
        f"({_PREFIX})?(pulse(_?rate)?|pr|hr){_SITE}{_SUFFIX}",
        "(pulse(_?rate)?|pr|hr)_(avg|average|mean)|(fc|hf)_(bpm|lpm|1_min)",
    ),
    "audio": (
        r"mic(ro|rophone)?(_?\d)?",
        r"(tracheal?|sound|audio)(_?(\d|mic|sound))?",
        "snor(e|ing)(_mic)?",
    ),
    "accel_x": _axis("x"),
    "accel_y": _axis("y"),
    "accel_z": _axis("z"),
    "snore": _sensor("p?_?snor(e|ing)(_(mic|sensor))?|schnarch(en)?|ronflements?|ronquidos?"),
    "position": _sensor("(body_?)?pos(ition)?|body|(korper)?lage|posicion|posizione", "pos_?angle"),
    "ecg": _sensor(
        r"e[ck]g(_?(lead_?)?(i{1,3}|ml_?i{1,3}|v?\d|[lr]|[lr]a|ll)){0,2}(_e[ck]g_?[\dlr])?",
        r"(ml_?|lead_)?ii",
        r"(ml_?|lead_)?i{1,3}|v[1-6]|av[flr]|mcl\d",
    ),
}
