"""The labels and cells of tables as tagged JSON: plain values, dates, periods and intervals."""

import datetime as dt
from decimal import Decimal
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from hetmacro.storage import tree
from hetmacro.storage.netcdf import Json


class Unsavable(Exception):
    """A value would not come back from a file."""


def encode_zone(zone: dt.tzinfo | None) -> str | float | None:
    """Return a time zone's name, or else its seconds ahead of UTC."""
    if zone is None:
        return None
    name = getattr(zone, "key", None) or getattr(zone, "zone", None)  # of zoneinfo, or of pytz
    if name:
        return name
    offset = zone.utcoffset(None)
    if offset is None:
        raise Unsavable
    return offset.total_seconds()


def decode_zone(node: Json) -> dt.tzinfo | None:
    """Return the time zone that `encode_zone` was given."""
    if node is None:
        return None
    return ZoneInfo(node) if isinstance(node, str) else dt.timezone(dt.timedelta(seconds=node))


def encode(value: Any) -> Json:  # noqa: ANN401 (whatever a table holds)
    """Return a label or a cell as JSON, or raise `Unsavable`."""
    import pandas as pd

    if value is pd.NaT:
        return {"timestamp": "NaT", "zone": None}
    if isinstance(value, dt.datetime | np.datetime64):
        moment = pd.Timestamp(value)
        return {"timestamp": str(moment.asm8), "zone": encode_zone(moment.tzinfo)}
    if isinstance(value, dt.date):
        return {"date": value.isoformat()}
    if isinstance(value, dt.time) and value.tzinfo is None:
        return {"time": value.isoformat()}
    if isinstance(value, dt.timedelta):
        length = pd.Timedelta(value)
        return {"timedelta": int(length.asm8.astype(np.int64)), "unit": length.unit}
    if isinstance(value, pd.Period):
        return {"period": int(value.ordinal), "frequency": value.freqstr}
    if isinstance(value, pd.Interval):
        return {"interval": encode([value.left, value.right]), "closed": value.closed}
    if isinstance(value, Decimal):
        return {"decimal": str(value)}
    if isinstance(value, complex):
        return {"complex": tree.encode([value.real, value.imag])}
    if type(value) in (list, tuple):
        return [encode(item) for item in value]
    node = tree.encode(value)
    if _is_lost(node):
        raise Unsavable
    return node


def _is_lost(node: Json) -> bool:
    if isinstance(node, dict):
        return isinstance(node.get("missing"), str) or _is_lost(list(node.values()))
    return isinstance(node, list) and any(map(_is_lost, node))


def decode(node: Json) -> Any:  # noqa: ANN401
    """Return the value that `encode` was given. A list comes back as a tuple."""
    import pandas as pd

    match node:
        case list():
            return tuple(map(decode, node))
        case {"timestamp": text, "zone": zone}:
            moment = pd.Timestamp(np.datetime64(text))
            if zone is None:
                return moment
            return moment.tz_localize(dt.UTC).tz_convert(decode_zone(zone))
        case {"date": text}:
            return dt.date.fromisoformat(text)
        case {"time": text}:
            return dt.time.fromisoformat(text)
        case {"timedelta": count, "unit": unit}:
            return pd.Timedelta(np.timedelta64(count, unit))
        case {"period": ordinal, "frequency": frequency}:
            return pd.Period(ordinal=ordinal, freq=frequency)
        case {"interval": ends, "closed": closed}:
            return pd.Interval(*decode(ends), closed)
        case {"decimal": text}:
            return Decimal(text)
        case {"complex": parts}:
            return complex(*decode(parts))
    return tree.decode(node, {})
