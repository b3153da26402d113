"""The words of tables, in English and Spanish, with the months of neighbouring languages too."""

import functools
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
DATE_WORDS = {*MONTHS, *WEEKDAYS, *PARTS, *ORDINALS, "fy", "cy"}

_ROLES = {
    word: role
    for role, words in {
        "date": "date dates fecha fechas datetime timestamp datum ds yearmonth yyyymm yyyymmdd aaaamm aaaammdd "
        "anomes aniomes yearweek yyyyww",
        "year": "year years yr yyyy yy ano anos anio anyo anno ejercicio campana aaaa annee jahr",
        "half": "semester semestre half",
        "cuatrimestre": "cuatrimestre",
        "quarter": "quarter qtr trimestre trim",
        "bimestre": "bimestre",
        "month": "month mon mo mm mes mois monat",
        "week": "week wk semana epiweek isoweek mmwrweek",
        "day": "day dd dia",
        "hour": "hour hr hora",
        "period": "period periodo time tiempo",
        "counter": "t obs",
    }.items()
    for word in words.split()
}
PER_YEAR = {"half": 2, "cuatrimestre": 3, "quarter": 4, "bimestre": 6, "month": 12, "week": 52}
SPANISH_HEADINGS = frozenset(["fecha", "fechas", "ano", "anos", "anio", "mes", "periodo", "trimestre", "dia", "semana"])
SPANISH_DATE = re.compile(r"(?<![a-z])(ene(ro)?|abr(il)?|ago(sto)?|dic(iembre)?|t[1-4]$)(?![a-z])")

OTHER_HEADINGS = frozenset(["datum", "jahr", "monat", "annee", "mois", "anno", "mese", "jaar", "rok"])
COUNTS = re.compile(r"\b(count|number of|population|passengers|visitors|visits|cases|deaths|births|units|persons)\b")
IDENTIFIER = re.compile(r"(.*[ _.])?(code|id|codigo|cod|no|nr|num|number|numero)\.?|.*[a-z](code)")
DAY_OF_YEAR = re.compile(r"doy|[yj]day|jul(ian)?[ _.]?(day)?|day[ _.]?of[ _.]?(the )?year|dia (del ano|juliano)")
EPIDEMIOLOGICAL = re.compile(r"\bepi|_epi|mmwr|cdc")
FISCAL = re.compile(r"(?<![a-z])fy(?![a-z])")

# Hours ahead of UTC. A name that is not here, such as IST, which has three meanings, must not change within a file.
ZONES = {
    name: hours
    for hours, names in {
        -10: "hst", -9: "akst", -8: "pst akdt", -7: "mst pdt", -6: "cst mdt", -5: "est cdt", -4: "ast edt", -3: "adt",
        0: "z utc gmt wet", 1: "cet mez bst west", 2: "eet cest mesz", 3: "eest", 9.5: "acst", 10: "aest",
        10.5: "acdt", 11: "aedt", 12: "nzst", 13: "nzdt",
    }.items()
    for name in names.split()
}  # fmt: skip

SUMMARY = re.compile(
    r"(\d{4} )?(grand |gran |sub-?)?(total(es|s)?|suma?|mean|average|avg|media|promedio|median|mediana|annual|anual|"
    r"(min|max)(imum|imo|ima)?|count|recuento|std|acumulado|m13)\b"
)
NAMING = re.compile(r"(series )?(title|name)|titulo|nombre|descripcion( de la serie)?|description")
REMARKS = re.compile(r"not[ae]s?\b|footnote|remark|comment|comentario|observaci|flag|status|estado")
NOTE = re.compile(r"(sources?|fuentes?|not[ae]s?)\b|[*(\[]|[^:]*[a-z] ?:")
# Units that may follow a number, in lower case. None is a lone letter that may scale it, as k, m and b do.
_MEASURE = (
    r"[°º] ?[cfk]?|[℃℉‰¢cf]|deg(rees)?[ _.]?[cfk]?|[kmunµμ]?g|[mchdµμ]?l|[kcdmunµμ]m[23²³]?|h?m[23²³]|ft[23²³]?|ha|t|"
    r"[kmgt]?wh?|[km]?v|[hkm]?pa|m?bar|psi|mmhg|pp[mbt]|[km]ph|kts?|knots|cfs|lbs?|oz|gal|db|[km]?hz|[kmg]j|kcal|ntu|"
    r"bps?|bpm|pts?|pcs|ms|secs?|mins?|hrs?|h|(hour|day|week|month|year|mile|tonne|ton|unit|point|person)s|inches|"
    r"kr\.?|zł|kč|[sdn]kk|[sn]ok|sek|pln|czk|jpy|cny|inr|brl|[ca][au]d|euros?|dollars|% ?\w{1,3}"
)
MEASURE = re.compile(rf"{_MEASURE}|[^\W\d]{{1,5}}[23²³]?( ?/ ?\w{{1,5}})+")
UNIT = re.compile(
    r"[-=_:.+ ]+|[(\[].*[)\]]|.*[%€$£°].*|\w{1,4}( ?/ ?\w{1,4})+|[dmya]{2,4}([-./][dmya]{2,4})+|\d+[sdn]|"
    r"units?|unidad(es)?|(in |en )?(thousands?|millions?|billions?|miles|millones)\b.*|euros?|eur|usd|percent|"
    r"kg|mg|mm|km|hm3|m3|ppm|ppb|[kmg]wh?|tonnes|toneladas|persons|personas"
)
# These are units under a row that names every column, but may be names elsewhere.
_UNIT_WORD = (
    rf"{_MEASURE}|[mskw]|per|of|in|pct|percent(age)?|index|count|number|celsius|fahrenheit|kelvin|cubic|square|feet|"
    r"(kilo|milli|centi)?((met|lit)(re|er)|gram)s?|(second|minute|hour|day|year|volt|watt)s?|people|head|capita|usd|"
    r"eur|gbp|[mb]n|mio|utc|yy+|hh|[-^]?\d+s?"
)
LIKELY_UNIT = re.compile(rf"{UNIT.pattern}|{MEASURE.pattern}|(?:(?:{_UNIT_WORD})(?:[ ,=:]+|(?=-\d)|$)){{1,5}}")


def folded(text: str) -> str:
    """`text` in lower case, without accents, and with single spaces."""
    if not text.isascii():
        text = "".join(char for char in unicodedata.normalize("NFD", text) if not unicodedata.combining(char))
    return " ".join(text.casefold().split())


def part_named(heading: str) -> str | None:
    """The one part of a year that a heading speaks of, as "year_week" and "EpiWeek" do."""
    text = re.sub(r"\b(year|yr|yyyy|ano|anio|iso|epi|mmwr)", r"\1 ", folded(heading))
    found = {_ROLES.get(word, {"ww": "week", "q": "quarter"}.get(word)) for word in re.findall("[a-z]+", text)}
    found &= PER_YEAR.keys()
    return found.pop() if len(found) == 1 else None


@functools.lru_cache(maxsize=2**15)
def role(heading: object) -> str | None:
    """What a heading says about time: "date", "year", "month" and so on."""
    words = re.findall(r"[^\W_]+", re.sub(r"\(.*\)|\[.*\]", "", folded(str(heading))))
    roles = [_ROLES.get(word) for word in words]
    if len(roles) == 1 or not roles:
        return roles[0] if roles else None
    if "date" in roles or all(roles):  # As in "observation_date", "TIME_PERIOD" and "año-mes".
        return "date"
    qualifiers = {"fiscal", "calendar", "water", "hidrologico", "natural", "number", "num", "no", "n", "decimal"}
    qualifiers |= {"iso", "epi", "epidemiological", "epidemiologica", "mmwr"}
    return next(filter(None, roles)) if len(set(words) - qualifiers) == 1 and any(roles) else None
