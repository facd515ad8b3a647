"""The words that exports use: in the names of columns, and in the labels of outcomes and events.

Every pattern is over `text.words` of a name or label.
"""

import re

_WHEN = "(date|time|datetime|dt|tm|dttm)?"  # as in ADMIDATE

# For each role, patterns over a name's words from the most telling to the least. A tie is never broken
# silently.
_ARRIVAL = (
    r"\b(\w*arriv\w*|in ?time|time ?in|enqueue\w*|enter ?queue|queue (entry|start)|segstart"
    r"|ankunft\w*|llegada)\b",
    r"^(ed )?door( in)?( date)?( time)?$",
    rf"\b(admit\w*|admission\w*|(admi?|arr|check(ed)? ?in){_WHEN}|intake|entered|entry|queued|received"
    r"|offered|created|opened|regist\w+|dispatch\w*|present(ed|ation)|joined|in|aufnahme\w*|eingang"
    r"|entrada|entree|ingreso|opname\w*)\b",
)
BEGIN = r"\b(start\w*|begin\w*|debut|inicio)\b"
_FIRST_CONTACT = r"^(attend(ance|ed)|initiat\w+)\b|\borigination\b"
_JOINED_LIST = r"\b(referr\w+|listed|added|requested|submitted)\b"
SERVICE_START = (
    r"\b(ser(vice)?|treatment|talk|agent|consult\w*) ?(start|begin)\w*"
    r"|\b(start|begin)\w* (of )?(service|treatment)"
    r"|\b(answer\w*|connect(ed)?|seen|served)\b",
    r"\b(roomed|provider|physician|doctor|pick(ed)? ?up)\b",
)
_TREATED = r"^(first )?(treat(ment|ed)|consult(ation)?|accepted)( (at|date|time|datetime|dttm|timestamp))*$"
_DEPARTURE = (
    rf"\b(\w*depart(ure|ed)?{_WHEN}|out ?time|time ?out|disconnect\w*|hang ?up)\b",
    rf"\b(disch\w*|(dep|dis|dc|sep|check(ed)? ?out|end|stop){_WHEN}|separation|exit\w*|left|leave|ended"
    r"|stopped|finish\w*|complet\w+|closed?|(re)?solved|released?|available|cleared|outcome|out|entlass\w*"
    r"|abgang|ende|salida|sortie|fin|alta|ontslag\w*)\b",
    r"\bremov(al|ed)\b",
)
TIME_ROLES = {
    "arrival": (*_ARRIVAL, BEGIN, _FIRST_CONTACT, _JOINED_LIST),
    "service_start": (*SERVICE_START, BEGIN, _TREATED),
    "departure": _DEPARTURE,
}
NOT_WHAT_HAPPENED = (
    r"\b(birth\w*|dob|expected|estimated|planned|scheduled|appointment|decision|ready|updated?)\b"
)
STEP_ON_THE_WAY = r"\b(queue|wait\w*|triage|ivr|ring|hold|wrap|acw)\b"
CODE = r"\b(id|no|nr|num|number|code|snomed|mode|method|source|type)\b"
DATE_OR_TIME = (
    r"\b(date|time|day|dt|tm|dttm|datetime|timestamp|hour|of|datum|zeit|uhrzeit|fecha|hora|heure)\b"
)
DATE_OR_TIME += r"|(datetime|date|time|dttm|datum|zeit)\b"

LENGTH_WORDS = (
    r"\b(to|speed|duration|since|in \w+|(wait\w*|talk|hold|wrap( up)?|queue|ring|handle|acw) ?time)\b"
)
_ID = r"( ?(id|no|nr|num|number|key|code|name|ident))?$"
LABEL_ROLES = {
    "server": (rf"^(server|agent|anslogin|agent login|operator|member|advisor|(org )?resource|bed){_ID}",),
    "customer": (
        rf"^(customer|caller|patient|pat|client|subject|cust){_ID}|^(mrn|ani|cli|calling (pty|party|number))$"
        r"|\bnhs number$|\bmrn\b|^phone( number)?$",
    ),
    "visit_id": (
        r"^case concept name$|^ucid$|^linked ?id$|^ec ident$|\bcsn\b|^(ed )?stay ?id$",
        r"^(visit|call|contact|encounter|attendance|case|ticket|admission|hadm|episode|spell|interaction"
        r"|session|record"
        r"|unique|job|request|order) ?(id|no|nr|num|number|key|ident|ref|reference)$",
        r"^(case|visit|ticket|call|job|encounter)$",
        r"^(id|uuid)$",
    ),
}

UNIT = r"(ms|s|secs?|seconds|mins?|minutes|h|hrs?|hours|days)"
WHOSE = r"^((total|avg|average|mean|call|caller|customer|patient|agent|ed) )*"
LENGTH = rf"( ?(time|duration|dur|length))?( in)?( ?{UNIT}| (hh? )?mm( ss)?)?$"
_SPENT_IN = rf"(time|{UNIT}) (spent )?in (the )?"
LONG_STAY = r"\blos\b|\bstay\b"
TALK = (r"talk(ing)?|billsec|conversation", r"(ans|on )?hold")
# For each role, alternatives from the most inclusive down; the parts of one alternative are added.
LENGTHS = {
    "wait": (
        (r"(queue )?wait(ing|ed)?|time waiting|door to (doctor|doc|provider)",),
        (rf"queued?|q|{_SPENT_IN}queue", r"ring(ing)?"),
        (
            r"time to answer|speed (of|to) answer|answer (speed|delay)",
            r"time to abandon|abandon(ed|ment)? (time|duration)",
        ),
        (r"ring(ing)?",),
    ),
    "service_time": (
        (r"handl(e|ing)",),
        (r"ser(vice)?|treatment",),
        TALK,
    ),
    "wrap_up": ((r"acw|wrap( ?up)?|after (call|contact) work",),),
    "stay": (
        (rf"los|length of stay|stay|sojourn|{_SPENT_IN}(system|department|ed|er|hospital|ward)",),
        (r"(visit )?duration",),
    ),
}

DURATION = (
    r"\b(wait\w*|talk|hold|wrap|acw|ring|speed|duration|dur|length|los|stay|elapsed|delay|aht|asa|billsec"
    r"|secs?|seconds|mins?|minutes|hrs|hours|days|dauer)\b|[a-z]{3}(?<!date)time\b|\btime\b"
)
ID = r"(\b(id|no|nr|num|number|key|ident|ref|reference|uuid|guid)|[a-z]{3}id|nummer)$"
PATIENT = r"\b(patient|pat|subject|mrn|nhs)\b|^pat(ient)?id$"  # unlike a phone number, in one place at a time

EVENT_NAMES = (
    r"^(concept name|event( ?(type|name|kind|code))?|activity( name)?)$",
    r"^(action|type|kind|direction|status|state|change)$|\b(event|evt|activity|movement)\b",
)
EVENT_TIME_NAMES = (
    r"^(time timestamp|(event )?(time ?stamp|date ?time|time|ts|epoch|at|when))$",
    r"time|date|\bat$",
)
OUTCOME_NAMES_EXCEPT = r"\b(marital|smoking|employment|housing|insurance|accommodation|visitor|residency)\b"

# ECDS gives the discharge status as a SNOMED CT code, whose last digit a spreadsheet turns into a zero.
_LEFT_CARE = "106630100000010[03]|106631100000010[01]|106632100000010[07]"
_STREAMED = r"1077(0[2-9]|10)100000010\d"
LEFT_UNSEEN = (
    rf"\b(l ?w ?b ?s|lwot|lbtc|dnw|did ?n[o ]?t ?wait|left (\w+ )?unseen|{_LEFT_CARE}|left care setting"
    r"|left ?(\w+ ){0,3}(without|w o|before|prior to) ?(being ?)?(seen|treat\w+|triage|\w* ?assess\w+))\b"
)
OUTCOME_NAMES = (
    rf"\b(outcome|disposition|disposal|disp|abandon\w*)\b|{LEFT_UNSEEN}",
    r"\b(status|result|answered|served|handled)\b|^(is )?missed( call)?$",
)
GAVE_UP = re.compile(
    rf"{LEFT_UNSEEN}|(?<!not )(?<!non )\b(aban(d\w*)?|abn|reneg\w+|gave up|missed|unanswered|no ?answer"
    r"|walk(ed)? ?out|not (answered|served|seen)|abgebrochen|withdr(awn?|ew)$)\b"
)
# These end a call, which may or may not have been answered.
CUT_OFF = re.compile(r"\b(hang( ?up)?|hung ?up|aufgelegt)\b|^(call )?(lost|dropped|timed? ?out)( call)?$")
SERVED = re.compile(
    r"\b(served|answered|handled|complete\w*|connected|seen|treated|admit\w*|disch\w+|home|closed)\b"
    r"|(^|by |to )agent\b"
)
OVER = re.compile(
    r"(?<!not )(?<!be )\b(discharged|completed?|closed|resolved|finished|ended|died|deceased"
    r"|cancell?ed|removed)\b|^transfer(red)?( out| to\b|$)"
)
TURNED_AWAY = re.compile(
    rf"\b(over ?flow\w*|inter ?flow\w*|flow(ed)? ?out|voice ?mail|streamed|moved elsewhere|{_STREAMED})\b"
)
PASSED_ON = re.compile(r"transfer|\b(moved|diverted|redirected|forwarded|rerouted)\b")  # served or not
CALLED_BACK = re.compile(r"\bcall(ed)? ?back\b")

CHANNELS = re.compile(r"voice|phone|call|(web ?)?chat|task|e ?mail|sms")
WAITING_LIST = r"\b(referr\w+|list(ed)?|added|waiting)\b"
COUNTS = (
    r"\b(offered|volume|census|calls|contacts|arrivals|admissions|attendances|discharges|departures|patients"
    r"|visits|count)\b"
)
