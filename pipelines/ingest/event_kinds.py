"""What the label of an event means for a visit."""

import re

from ..read_options import ReadOptions
from .text import key, words
from .vocabulary import GAVE_UP

ARRIVE, START, DEPART, ABANDON, OTHER = range(5)

_KINDS = {
    ARRIVE: r"arriv\w*|arr|a|enter\w*|entry|enqueue\w*|queued|join\w*|in|check(ed)? ?in"
    r"|admi(t|tted|ssion)|regist\w+|offered|birth|created?|open(ed)?|1",
    START: r"(service|treatment) ?(start|begin)\w*|(start|begin)\w* ?(of )?(service|treatment)"
    r"|answer\w*|connect(ed)?|seen( by \w+)?|start(ed)?|begin",
    DEPART: r"depart\w*|dep|d|exit(ed)?|leave|left|out|check(ed)? ?out|disch\w+( \w+)?|released?( \w+)?"
    r"|(service |treatment )?(end(ed)?|complete\w*|finish\w*)|end (of )?service|closed?|resolved"
    r"|disconnect\w*"
    r"|hang ?up|(blind|attended)?transfer(red)?( out)?|death|done|-1|remov(al|ed)"
    r"|over ?flow(ed)?|voice ?mail|moved elsewhere|call(ed)? ?back( requested)?",
    ABANDON: r"exit(withtimeout|withkey|empty)|syscompat|cancell?(ed)?",
}
_NO_OPTIONS = ReadOptions()


def kind_of(label: str, options: ReadOptions = _NO_OPTIONS) -> int:
    given = {ARRIVE: options.arrival, START: options.service_start, DEPART: options.departure}
    if key(label) in map(key, options.abandoned):
        return ABANDON
    for kind, names in given.items():
        if names and key(label) in map(key, [names, *names.split("+")]):
            return kind
    if not options.abandoned and (
        GAVE_UP.search(words(label)) or re.fullmatch("hang|hung ?up", words(label))
    ):
        return ABANDON
    bare = (
        "-1"
        if label == "-1"
        else re.sub(r"\b(patient|call|caller|customer|agent|queue|ed|er)\b", "", words(label)).strip()
    )
    return next(
        (k for k, pattern in _KINDS.items() if not given.get(k) and re.fullmatch(pattern, bare)), OTHER
    )
