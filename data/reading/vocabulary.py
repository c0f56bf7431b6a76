"""What headers and status values are called in the field."""

import re
import unicodedata
from functools import lru_cache


def _set(text: str) -> frozenset[str]:
    return frozenset(name.strip() for name in text.split(","))


def words(text: str) -> frozenset[str]:
    return frozenset(text.split())


# Words of headers.
UNITS = words(
    "h hr hrs hour hours min mins minutes s sec secs seconds ms d day days wk wks week weeks mo month months y yr yrs "
    "year years km mi miles kilometers kilometres cycles kcycles kilocycles megacycles revolutions revs megarevs "
    "operations actuations uses landings stunden std tage zyklen heures jours horas dias"
)
# Alone, "year" or "month" is more often a calendar date than an age.
CALENDAR = words("day week month year")
TIME_UNITS = frozenset(unit for unit in UNITS if len(unit) > 3) - CALENDAR | words("h hr hrs km yrs wks")
TIME = words(
    "time times age life lifetime lifetimes lifespan duration dur durat ttf tte runtime uptime mileage odometer "
    "distance usage followup follow zeit lebensdauer laufzeit ausfallzeit betriebsstunden temps duree tiempo tempo"
)
SCALES = words("of in k kilo hundreds thousand thousands million millions 100 1000")
NUMBER = words("number num no n nr count counts qty quantity freq frequency total of units")
FAILURE = words(
    "failed failure failures fail fails event events dead death deaths died broken cracked ausgefallen ausfall"
)
# What studies other than life tests wait for.
EVENTS = words("arrest relapse recur recurrence rejection progression infection tumor churn churned attrition divorce")
SUSPENSION = words("censored suspended suspension suspensions susp zensiert cnsr")
REMOVAL = words("removed removal removals withdrawn withdrawal withdrawals lost retired scrapped decommissioned")
SURVIVAL = words("running survived survivors surviving alive unfailed runout runouts")
# As the header of flags, these mean opposite things in different tools.
CENSORING = words("cens censor censoring")
UNFAILED = SUSPENSION | REMOVAL | SURVIVAL | CENSORING
ENDPOINTS = words("fu os pfs rfs dfs efs")
FLAG = words("is has was flag indicator ind occurred")
OPENING = words("start begin beginning from entry enter entered lower in initial 0 1")
CLOSING = words("stop end to exit upper out final 1 2")
INSPECTION = words("inspection inspected examination exam check checked")
TRUNCATION = words("truncation truncated trunc trun")
CAUSE = words("cause causes mode mechanism fault ursache ausfallursache")
SHIPPED = words("shipped ship shipment shipments sold sales produced production built installed delivered volume")
IDENTIFIERS = words("id serial sn vin pid patid subjid usubjid")
SUBJECTS = words("unit system engine machine asset equipment vehicle device item sample specimen patient subject")
GROUPS = words(
    "group grp batch lot supplier vendor manufacturer plant site location region country model product design "
    "material line operator shift treatment treat trt rx arm drug"
)
MEASUREMENTS = words(
    "temp temperature celsius kelvin stress load voltage volt volts v kv kilovolts humidity pressure dose weight wt "
    "height bmi size speed current cost price"
)
COVARIATES = (
    SUBJECTS
    | GROUPS
    | MEASUREMENTS
    | words("customer part component sex gender male female race stage grade units name index")
)
_PIECES = TIME | TIME_UNITS | FAILURE | OPENING | CLOSING | TRUNCATION | words("t n l u r num left right type code")
_ENDINGS = words("time times hours days weeks months years stat status date")
_WHOLE = _PIECES | UNFAILED | words("outage timestamp census update")

# Date headers, once words such as "date" and "on" are taken out.
DATE_NAMES = {
    "start": _set(
        "start, started, begin, from, in service, inservice, service start, start service, put in service, "
        "into service, install, installed, installation, commissioned, commissioning, deployed, activated, "
        "sold, sale, purchase, purchased, inbetriebnahme"
    ),
    "failure": _set("failed, failure, fail, return, returned, claim, death, ausfall, ausfalldatum"),
    "removal": _set(
        "removed, removal, retired, retirement, withdrawn, withdrawal, suspended, suspension, censored, "
        "censor, decommissioned, scrapped, disposed, out service"
    ),
    "end": _set(
        "end, ended, stop, to, exit, event, last seen, last observed, service end, end service, "
        "failed or removed, failed removed, failure or removal, failure removal"
    ),
    "as_of": _set("as, asof, extract, extracted, extraction, export, exported, snapshot, cutoff, cut off"),
}
STATUS_STEMS = re.compile(
    r"\b(stat(us|e|ut)?\b|event|fail|cens|susp|surviv|running|observed|dead|death|died|alive|remov|withdr"
    r"|outcome|result|condition|broke|return|replac|working|active|ausf|zustand|etat\b|estado)"
)

# Values of a status.
FAILED_WORDS = _set(
    "f, d, e, failed, failure, fail, fails, event, exact, observed, uncensored, not censored, dead, died, "
    "death, deceased, broken, broke, cracked, defective, ausgefallen, ausfall, defekt"
)
RUNNING_WORDS = _set(
    "s, c, r, a, p, right, right censored, rc, censored, censor, cens, suspended, suspension, suspend, susp, "
    "running, still running, survived, survivor, surviving, alive, ok, working, still working, operating, "
    "operational, active, in service, still in service, in use, unfailed, not failed, no failure, pass, "
    "passed, runout, run out, end of test, test end, end of study, event free, zensiert, intakt, in betrieb"
)
LEFT_WORDS = _set("l, left, left censored, lc")
INTERVAL_WORDS = _set("i, interval, interval censored")
# Left service without failing, but only where the column has another word for a failure.
REMOVED_WORDS = _set(
    "removed, withdrawn, retired, scrapped, decommissioned, disposed, sold, lost, lost to follow up, lost to followup, "
    "stolen, taken off, removed from service, removed without failure, replaced without failure, "
    "preventive replacement, preventively replaced, replaced preventively, ausgebaut, verschrottet"
)
TRUE_WORDS = _set("1, yes, y, true, t, ja, wahr, oui, vrai")
FALSE_WORDS = _set("0, no, n, false, nein, falsch, non, faux")
MISSING_WORDS = frozenset({"", "na", "n/a", "n.a.", "nan", "nat", "null", "none", "<na>", "-", "--", "."}) | {
    "\N{EN DASH}",
    "\N{EM DASH}",
}
_MONTH_NAMES = (
    "january januar, february februar, march märz mär mrz, april, may mai, june juni, july juli, august, "
    "september sept, october oktober okt, november, december dezember dez"
)
MONTHS = {
    name: number
    for number, names in enumerate(_MONTH_NAMES.split(","), start=1)
    for name in [*names.split(), names.split()[0][:3]]
}
_WORDS_IN_VALUES = UNITS | set(MONTHS) | words("e t z am pm utc")


def plain(text: str) -> str:
    """Lower-case words with single spaces, and no accents or punctuation."""
    letters = "".join(c for c in unicodedata.normalize("NFKD", text[:200]) if not unicodedata.combining(c))
    return " ".join(re.findall(r"[^\W_]+", letters.casefold()))


def header_words(header: str) -> str:
    """A header as plain words, less any remark in brackets."""
    text = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", header[:200]).replace("# of", "number of")
    return plain(re.sub(r"[(\[{][^)\]}]*[)\]}]", " ", text)) or plain(text)


@lru_cache(maxsize=32_768)
def tokens(header: str) -> tuple[str, ...]:
    """A header's words, with `survTime`, `t0` and `futime` split, and any unit from its brackets."""
    spaced = re.sub(r"(?<=[^\W\d])(?=\d)|(?<=\d)(?=[^\W\d])", " ", header_words(header.replace("#", " number ")))
    remarks = map(plain, re.findall(r"[(\[]([^)\]]*)", header[:200]))
    units = [word for remark in remarks if words(remark) <= UNITS | SCALES for word in words(remark) & TIME_UNITS]
    return (*(piece for word in spaced.split() for piece in _unglued(word)), *sorted(units))


def _unglued(word: str) -> tuple[str, ...]:
    if len(word) > 3 and word not in _WHOLE:
        splits = [(word[:cut], word[cut:]) for cut in range(1, len(word))]
        found = [(head, tail) for head, tail in splits if tail in _ENDINGS]
        found += [(head, tail) for head, tail in splits if {head, tail} <= _PIECES or head in ("time", "cens")]
        if found:
            return found[0]
    return (word,)


@lru_cache(maxsize=32_768)
def date_role(header: str) -> str | None:
    key = " ".join(word for word in tokens(header) if word not in words("date dt time on at of datum"))
    return next((role for role, names in DATE_NAMES.items() if key in names), None)


def is_value(cell: str) -> bool:
    """Whether the cell looks like a number or a date."""
    found = re.findall(r"[^\W\d_]+", cell[:100].lower())
    return (
        bool(re.search(r"\d", cell))
        and "#" not in cell
        and _WORDS_IN_VALUES.issuperset(found)
        and (not (cell[0].isalpha() or cell[0] == "_") or found[0] in MONTHS)
    )
