"""Names and labels, made comparable whatever their case, spacing and accents."""

import re
import unicodedata
from contextlib import suppress
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute

pc: Any = pyarrow.compute  # Arrow generates these functions at import, where a type checker cannot see them
Column: TypeAlias = Any  # an Arrow ChunkedArray; Arrow ships no types for it

_PADDING = " \t\r\n\x00\xa0\u2007\u202f\u200b\u200e\u200f\u3000\ufeff"
_NOBODY = pa.array(["", "null", "anonymous", "unknown", "withheld", "restricted", "unavailable"])


def tidy(text: str) -> str:
    return unicodedata.normalize("NFC", text.strip(_PADDING))


def words(text: str) -> str:
    """`EDArrival_Time ` as `ed arrival time`."""
    plain = "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z]{2})", " ", plain)
    return " ".join(re.findall(r"[^\W_]+", spaced.casefold()))


def key(text: str) -> str:
    """What stays of a name when case, spacing and punctuation are ignored."""
    return words(text).replace(" ", "") or text.strip()


def is_text(column: Column) -> bool:
    kind = column.type.value_type if pa.types.is_dictionary(column.type) else column.type
    return pa.types.is_string(kind) or pa.types.is_large_string(kind) or pa.types.is_string_view(kind)


def as_text(column: Column) -> Column:
    """Any column as trimmed text, empty where it was null."""
    if pa.types.is_floating(column.type):  # a long code would be spelled with an exponent
        with suppress(pa.ArrowException):
            column = pc.if_else(pc.is_nan(column), None, column).cast(pa.int64())
    try:
        text = column.cast(pa.string())
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):  # lists, maps and raw bytes
        text = pa.chunked_array([[None if v is None else str(v) for v in column.to_pylist()]], pa.string())
    if pa.types.is_floating(column.type):
        text = pc.if_else(pc.is_nan(column), "", text)
    return pc.utf8_trim(text.fill_null(""), _PADDING)


def flags(column: Column) -> np.ndarray:
    """A boolean column as a writable array, false where it was null."""
    return np.array(column.fill_null(False), dtype=bool)


def matches(text: Column, pattern: str) -> np.ndarray:
    return flags(pc.match_substring_regex(text, pattern, ignore_case=True))


def categories(column: Column) -> tuple[np.ndarray, list[str]]:
    """Each row's index into the column's distinct labels, which are tidied and sorted."""
    codes, distinct = _encode(column)
    labels, merged = np.unique([tidy(label) for label in as_text(distinct).to_pylist()], return_inverse=True)
    return merged.astype(np.int32)[codes], labels.tolist()


def id_codes(column: Column, nobody: tuple[str, ...] = ()) -> np.ndarray:
    """Ids as codes in the order of the ids, -1 for none. `007` and `7` differ, and `NA` is an id."""
    if pa.types.is_integer(column.type) and not nobody and column.null_count < len(column):
        low, high = pc.min_max(column).as_py().values()
        if (
            high - low < 4 * len(column) and high < 2**62
        ):  # a table with a place for each is quicker than hashing
            places = np.asarray(column.cast(pa.int64()).fill_null(low - 1)) - (low - 1)
            used = np.zeros(high - low + 2, dtype=bool)
            used[places], used[0] = True, False
            return (np.cumsum(used, dtype=np.int32) - 1)[places]
    codes, ids = _encode(column)
    if pa.types.is_integer(ids.type):
        unknown = flags(ids.is_null()) | np.isin(ids, [int(word) for word in nobody if word.isdigit()])
    else:
        ids = as_text(ids)
        unknown = flags(
            pc.is_in(pc.utf8_lower(ids), pa.concat_arrays([_NOBODY, pa.array(nobody, pa.string())]))
        )
    ranks = np.full(len(ids), -1, dtype=np.int32)
    ranks[~unknown] = pc.rank(ids.filter(~unknown).combine_chunks(), tiebreaker="dense").to_numpy() - 1
    return ranks[codes]


def _encode(column: Column) -> tuple[np.ndarray, Column]:
    if not len(column):
        return np.empty(0, np.int32), as_text(column)
    if pa.types.is_dictionary(column.type):
        chunks = column.unify_dictionaries().chunks
        labels = pa.chunked_array([chunks[0].dictionary, pa.nulls(1, column.type.value_type)])
        codes = np.concatenate(
            [chunk.indices.cast(pa.int32()).fill_null(len(labels) - 1) for chunk in chunks]
        )
        used = np.zeros(len(labels), dtype=bool)
        used[codes] = True
        return (np.cumsum(used, dtype=np.int32) - 1)[codes], labels.filter(used)
    if isinstance(column.type, pa.BaseExtensionType):  # such as UUIDs
        column = column.cast(column.type.storage_type)
    if pa.types.is_nested(column.type) or pa.types.is_null(column.type):
        column = as_text(column)
    chunks = pc.dictionary_encode(column, null_encoding="encode").chunks
    return np.concatenate([chunk.indices.to_numpy() for chunk in chunks]), pa.chunked_array(
        [chunks[-1].dictionary]
    )
