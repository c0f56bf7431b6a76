"""What headers and status values are called in the field."""

import re
import unicodedata


def _set(text: str) -> frozenset[str]:
    return frozenset(name.strip() for name in text.split(","))


UNITS = _set(
    "h, hr, hrs, hour, hours, min, mins, minutes, s, sec, secs, seconds, ms, d, day, days, wk, wks, week, "
    "weeks, mo, month, months, y, yr, yrs, year, years, km, mi, miles, kilometers, kilometres, cycles, "
    "kcycles, kilocycles, revolutions, revs, operations, actuations, landings, stunden, std, tage, zyklen, "
    "heures, jours, horas, dias"
)
_TIME_WORDS = _set(
    "time, times, age, life, lifetime, lifetimes, lifespan, duration, ttf, tte, runtime, uptime, mileage, "
    "odometer, distance, usage, futime, survtime, zeit, lebensdauer, laufzeit, ausfallzeit, "
    "followup, follow, betriebsstunden, temps, duree, tiempo, tempo"
)
# Alone, "year" or "month" is more often a calendar date than an age.
_TIME_UNITS = {unit for unit in UNITS if len(unit) > 3} - {"week", "month", "year"} | {"h", "hrs", "km"}
_QUALIFIERS = _set(
    "to, at, in, of, on, or, until, before, failure, failures, fail, failed, event, service, operating, "
    "operation, operational, run, running, test, survival, observed, elapsed, total, exit, flight, engine, "
    "suspension, censoring, removal, up, use, unit, wing, f, s"
)

# Under these headers a true flag is a failure; under the next, a unit still running.
FAILED_HEADERS = _set(
    "status, event, failed, observed, failure, failures, fail, event observed, failure observed, "
    "event occurred, dead, death, died, delta, broken, uncensored, event status, failure status, "
    "ausgefallen, ausfall"
)
RUNNING_HEADERS = _set(
    "censored, right censored, suspended, suspension, running, still running, survived, alive, in service, zensiert"
)
_OPEN_HEADERS = _set(
    "cens, censor, c, censoring, censor code, censoring type, censor type, censoring status, censor status, "
    "f s, f or s, s f, state f or s, status f s, status code, unit status, event type, failed suspended, "
    "failed censored, failed or suspended, e"
)
LOOSE_STATUS_HEADERS = _set("state, type, outcome, result, condition, code, zustand, etat, statut, estado")

# For each role, its names from the surest to the least sure.
NAMES = {
    "lower": [
        _set("lower"),
        _set(
            "left, lo, low, l, lb, tl, xl, lower bound, lower limit, lower time, time lower, "
            "interval start, from, time from, last inspected, last inspection, last ok, last good"
        ),
    ],
    "upper": [
        _set("upper"),
        _set(
            "right, hi, high, r, u, ub, tu, tr, xr, upper bound, upper limit, upper time, time upper, "
            "interval end, to, time to, found failed"
        ),
    ],
    "status": [FAILED_HEADERS | RUNNING_HEADERS, _OPEN_HEADERS],
    "count": [
        _set("count"),
        _set(
            "counts, qty, quantity, freq, number of units, no of units, num units, n units, unit count, "
            "number in state, number in group, number of items, number of devices, anzahl, menge"
        ),
        _set("n, number, num, units, frequency"),
    ],
    "entry": [
        _set("entry"),
        _set(
            "entry time, entry age, age at entry, time of entry, enter, entered, truncation, "
            "truncation time, left truncation, left truncated, delayed entry, late entry"
        ),
    ],
    "truncated_at": [_set("truncated at, right truncation")],
    "cause": [
        _set("cause"),
        _set(
            "causes, failure mode, fail mode, mode of failure, failure cause, cause of failure, ursache, ausfallursache"
        ),
        _set(
            "mode, root cause, failure type, failure reason, failure code, failure mechanism, mechanism, "
            "cause code, fault"
        ),
    ],
}
FAILURE_COUNTS = _set(
    "failures, failed, number failed, number of failures, no failed, no of failures, n failed, units failed"
)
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
    "entry": NAMES["entry"][0] | NAMES["entry"][1],
}
# Headers that are plainly something other than the status.
COVARIATES = _set(
    "group, batch, lot, supplier, vendor, manufacturer, plant, site, location, region, country, customer, "
    "model, product, part, component, design, material, line, machine, operator, shift, treatment, arm, sex, "
    "gender, id, serial, sn, unit, units, sample, specimen, item, name, index, temp, temperature, celsius, "
    "stress, load, voltage, volts, humidity, pressure, dose"
)
STATUS_STEMS = re.compile(
    r"\b(stat(us|e|ut)?\b|event|fail|cens|susp|surviv|running|observed|dead|death|died|alive|remov|withdr"
    r"|outcome|result|condition|broke|return|replac|working|active|ausf|zustand|etat\b|estado)"
)

FAILED_WORDS = _set(
    "f, d, e, failed, failure, fail, fails, event, exact, observed, uncensored, not censored, dead, died, "
    "death, broken, broke, defective, ausgefallen, ausfall, defekt"
)
RUNNING_WORDS = _set(
    "s, c, r, a, p, right, right censored, rc, censored, censor, cens, suspended, suspension, suspend, susp, "
    "running, still running, survived, survivor, surviving, alive, ok, working, still working, operating, "
    "operational, active, in service, still in service, in use, unfailed, not failed, no failure, pass, "
    "passed, runout, run out, end of test, test end, end of study, zensiert, intakt, in betrieb"
)
LEFT_WORDS = _set("l, left, left censored, lc")
INTERVAL_WORDS = _set("i, interval, interval censored")
# Still running only where the column has another word for a failure.
REMOVED_WORDS = _set("removed, withdrawn, retired")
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


def plain(text: str) -> str:
    """Lower-case words with single spaces, and no accents or punctuation."""
    letters = "".join(c for c in unicodedata.normalize("NFKD", text[:200]) if not unicodedata.combining(c))
    return " ".join(re.findall(r"[^\W_]+", letters.casefold()))


def header_words(header: str) -> str:
    """A header as plain words, less any remark in brackets."""
    text = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", header[:200]).replace("# of", "number of")
    return plain(re.sub(r"[(\[{][^)\]}]*[)\]}]", " ", text)) or plain(text)


def header_key(header: str, role: str) -> str:
    """A header less the words that do not change its meaning in that role."""
    words = header_words(header).split()
    if role == "status":
        words = [word for word in words if word not in {"is", "has", "was", "flag", "indicator", "ind"}]
    elif role == "date":
        words = [word for word in words if word not in {"date", "dt", "time", "on", "at", "of", "datum"}]
    elif role in ("time", "lower", "upper", "entry"):
        while len(words) > 1 and (words[-1] in UNITS or words[-1] == "in"):
            words.pop()
    return " ".join(words)


def rank(header: str, role: str) -> int | None:
    """How surely the header names the role: 0 is surest, and `None` not at all."""
    key = header_key(header, role)
    if role != "time":
        if role == "count" and re.search(r"hz\b|rpm", header, re.IGNORECASE):
            return None
        return next((place for place, names in enumerate(NAMES[role]) if key in names), None)
    words = set(header_words(header).split())
    if key == "time":
        return 0
    if words & (_TIME_WORDS | _TIME_UNITS) and words <= _TIME_WORDS | UNITS | _QUALIFIERS:
        return 1
    return 1 if key in ("t", "state end time") else None


def date_role(header: str) -> str | None:
    key = header_key(header, "date")
    return next((role for role, names in DATE_NAMES.items() if key in names), None)
