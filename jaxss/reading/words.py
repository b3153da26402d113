"""The words of tables, in English and Spanish, with the months of neighbouring languages too."""

import re
import unicodedata

_MONTH_NAMES = (
    "january enero janeiro janvier januar gennaio gener xaneiro",
    "february febrero fevereiro fevrier februar febbraio febrer febreiro",
    "march marzo marco mars marz mrz marc",
    "april abril avril aprile",
    "may mayo maio mai maggio maig",
    "june junio junho juin juni giugno juny xuno",
    "july julio julho juillet juli luglio juliol xullo",
    "august agosto aout agost",
    "september septiembre setiembre setembro septembre settembre setembre",
    "october octubre outubro octobre oktober ottobre",
    "november noviembre novembro novembre",
    "december diciembre dezembro decembre dezember dicembre desembre decembro",
)
MONTHS = {
    name[:length]: month
    for month, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for length in (3, 4, 5, len(name))
    if name[:length] != "jui"
} | {"ag": 8}

_WEEKDAYS = (
    "monday tuesday wednesday thursday friday saturday sunday lunes martes miercoles jueves viernes sabado domingo"
)
WEEKDAYS = {name[:length] for name in _WEEKDAYS.split() for length in (3, 4, len(name))}

# The words and letters for a part of a year, with how many of them a year has.
PARTS = {
    word: count
    for count, words in (
        (2, "h s sem semester semestre half"),
        (4, "q t qtr quarter tr trim trimestre"),
        (12, "m month mes"),
        (52, "w wk week sm semana"),
    )
    for word in words.split()
}
ORDINALS = {
    word: number
    for number, words in enumerate(
        ("i first primer primero", "ii second segundo", "iii third tercer tercero", "iv fourth cuarto"), 1
    )
    for word in words.split()
}

_ROLES = {
    word: role
    for role, words in {
        "date": "date dates fecha fechas datetime timestamp datum ds yearmonth yyyymm yyyymmdd aaaamm aaaammdd "
        "anomes aniomes",
        "year": "year years yr yyyy yy ano anos anio anyo anno ejercicio campana aaaa annee jahr",
        "half": "semester semestre half",
        "cuatrimestre": "cuatrimestre",
        "quarter": "quarter qtr trimestre trim",
        "bimestre": "bimestre",
        "month": "month mon mo mm mes mois monat",
        "week": "week wk semana",
        "day": "day dd dia",
        "hour": "hour hr hora",
        "period": "period periodo time tiempo",
        "counter": "t obs",
    }.items()
    for word in words.split()
}
SPANISH_HEADINGS = frozenset(["fecha", "fechas", "ano", "anos", "anio", "mes", "periodo", "trimestre", "dia", "semana"])
SPANISH_DATE = re.compile(r"(?<![a-z])(ene(ro)?|abr(il)?|ago(sto)?|dic(iembre)?|t[1-4]$)(?![a-z])")

SUMMARY = re.compile(
    r"(\d{4} )?(grand |gran |sub-?)?(total(es|s)?|suma?|mean|average|avg|media|promedio|median|mediana|annual|anual|"
    r"(min|max)(imum|imo|ima)?|count|recuento|std|acumulado|m13)\b"
)
NAMING = re.compile(r"(series )?(title|name)|titulo|nombre|descripcion( de la serie)?|description")
REMARKS = re.compile(r"not[ae]s?\b|footnote|remark|comment|comentario|observaci|flag|status|estado")
NOTE = re.compile(r"(sources?|fuentes?|not[ae]s?)\b|[*(\[]|[^:]*[a-z] ?:")
UNIT = re.compile(
    r"[-=_:.+ ]+|[(\[].*[)\]]|.*[%€$£°].*|\w{1,4}( ?/ ?\w{1,4})+|[dmya]{2,4}([-./][dmya]{2,4})+|\d+[sdn]|"
    r"units?|unidad(es)?|(in |en )?(thousands?|millions?|billions?|miles|millones)\b.*|euros?|eur|usd|percent|"
    r"kg|mg|mm|km|hm3|m3|ppm|ppb|[kmg]wh?|tonnes|toneladas|persons|personas"
)


def folded(text: str) -> str:
    """`text` in lower case, without accents, and with single spaces."""
    if not text.isascii():
        text = "".join(char for char in unicodedata.normalize("NFD", text) if not unicodedata.combining(char))
    return " ".join(text.casefold().split())


def role(heading: object) -> str | None:
    """What a heading says about time: "date", "year", "month" and so on."""
    words = re.findall(r"[^\W_]+", re.sub(r"\(.*\)|\[.*\]", "", folded(str(heading))))
    roles = [_ROLES.get(word) for word in words]
    if len(roles) == 1 or not roles:
        return roles[0] if roles else None
    if "date" in roles or all(roles):  # As in "observation_date", "TIME_PERIOD" and "año-mes".
        return "date"
    qualifiers = {"fiscal", "calendar", "water", "hidrologico", "natural", "number", "num", "no", "n", "decimal"}
    return next(filter(None, roles)) if len(set(words) - qualifiers) == 1 and any(roles) else None
