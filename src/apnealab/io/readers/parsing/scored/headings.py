"""The headings of a table of scoring, as patterns for their simplified form. Earlier ones rank higher."""

_UNIT = "(_in)?(_(s|se[ckg]|secs|seconds|sekunden|secondes|ms|min|minutes|hh_mm_ss(_x+|_ms|_f+)?|utc|local))*"
_EVENT = "event|evenement|ereignis|evento|hændelse|hendelse|handelse|gebeurtenis|zdarzenie|tapahtuma"
_PERSON = r"(hum|human|manual|consensus|(scorer|rater|expert)(_?\w)?)"

ONSET = (
    f"(event_)?(onset|start|begin)(_?(date_?)?time)?{_UNIT}",
    "(heure_de_debut|debut|startzeit|anfangszeit|anfang|beginn|hora_de_inicio|inicio|(ora_(di_)?)?inizio"
    f"|starttid|starttijd|begintijd|poczatek|czas_rozpoczecia|alku|alkuaika|from|von){_UNIT}",
    f"(time|timestamp|date_?time|clock_time|zeit|uhrzeit|heure|hora|ora|tid|tijd|absolute_position){_UNIT}",
    "start_?date",
)
END = (
    "((event_)?(end|stop)(_?(date_?)?time)?|heure_de_fin|fin|endzeit|ende|hora_de_fi[nm]|fim|(ora_(di_)?)?fine|sluttid"
    f"|eindtijd|einde|koniec|loppu|to|bis|offset){_UNIT}"
)
DURATION = (
    "((event_|epoch_)?(duration|dur|length)|duree|dauer|duracion|duracao|durata|varighe[dt]|varaktighet|duur"
    f"|czas_trwania|kesto){_UNIT}"
)
STAGE = (
    f"({_PERSON}_)?(sleep_?|schlaf|slaap|søvn|somn)?(stages?|stad(e|ie|io|ium)|estadio|estagio|fase|etapa)"
    f"(_d[eiou]l?_(sommeil|sonno|sueno|sono)|_{_PERSON}|_[12ab])?|hypnogramm?|default_staging_set_stage"
)
EPOCH = (
    "(position_)?(epoch|epoche|epoque|epoca|epok)(_?(number|num|no|nr|index|id))?"
    r"(_\d{1,3}_?(s|secs?|seconds))?"
)
END_DATE = "(end|stop)_?date"
SCORER = (
    "(scorer|rater|annotator|expert|reader|reviewer|technician|auswerter|scoreur)(_?(id|name))?"
    "|scored_?by|source_?name"
)
NAME = (
    "kind",
    f"({_EVENT})(_?(name|type|typ|art))?|(type|tipo|nom|nombre)_(d[ei]?_)?({_EVENT})",
    "trial_type",
    "type|typ|tipo|annotation|description|label|name|class",
)
