"""The exports of particular instruments. To read another one, add a profile here."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Profile:
    name: str
    header: str
    """A regular expression that begins at a line's start and ends where the data begins.

    It sees no blank lines, and the cells unquoted, with commas between them and none at a line's end.
    Case is ignored. Its groups are the cells of `names` and `units`, and the time's `start` and `step`
    in seconds.
    """
    counter: str = ""
    """The heading of a first column that counts steps."""
    unit_in_name: str = ""
    """A regular expression for a channel's name, whose one group is the unit."""
    settings_columns: int = 0
    """So many columns to the left of each waveform hold its settings."""
    name_setting: str = ""
    renamed: str = ""
    """A regular expression for the lines above the data that give a `channel` the user's own `name`."""
    unit_setting: str = ""
    time_unit_setting: str = ""
    time_unit: str = ""
    """Of the first column, where the file states none."""


UNIT_WORDS = {"voltage": "V", "value": "", "unknown": "", "ts": "", "rn": ""}
"""What these exports write in place of a unit."""

_NUMBER = r"[-+]?[\d.]+(?:e[-+]?\d+)?"
_CHANNEL = r"(?:CH|MATH|REF) ?\d"
_RIGOL_UNIT = rf"{_CHANNEL}([VAW])"

PROFILES = (
    Profile(
        "Rigol DS1000Z, DS2000 or DS4000",
        rf"(?P<names>.+),Start,Increment.*\n(?P<units>.*?),(?P<start>{_NUMBER}),(?P<step>{_NUMBER})(?:,.*)?\n",
        counter="X",
    ),
    Profile(
        "Rigol MSO5000 or DHO, from memory",
        rf"(?P<names>.+?),t0 ?= ?(?P<start>{_NUMBER})s?, ?tInc ?= ?(?P<step>{_NUMBER})s?(?:,.*)?\n",
        unit_in_name=_RIGOL_UNIT,
    ),
    Profile(
        "Rigol MSO5000 or DHO, from the screen",
        rf"(?P<names>Time ?\(s\)(?:,{_CHANNEL}\w)+)\n",
        unit_in_name=_RIGOL_UNIT,
    ),
    Profile("Rigol DS1000B, C or E", rf"(?P<names>X?(?:,{_CHANNEL})+)\n(?P<units>Second,.+)\n"),
    Profile("Rigol DS1000D", r"(?P<names>X(?:,CH \d \(\w+\))+)\n", time_unit="s"),
    Profile("Keysight InfiniiVision", r"(?P<names>x-axis,.+)\n(?P<units>(?:second|hertz|[mun]?s),.+)\n"),
    Profile(
        "Tektronix TDS, TBS1000 or DPO7000",
        rf"(?=Record Length,[^,]*,[^,]*,{_NUMBER},)",
        settings_columns=3,
        name_setting="Source",
        unit_setting="Vertical Units",
        time_unit_setting="Horizontal Units",
        time_unit="s",
    ),
    Profile(
        "Tektronix MSO, MDO, DPO or TBS2000",
        r"(?:Horizontal|Vertical) Units,.*\n(?:.*\n){0,40}?(?P<names>TIME,.+)\n",
        unit_setting="Vertical Units",
        time_unit_setting="Horizontal Units",
    ),
    Profile(
        "Siglent SDS1000 or LeCroy WaveAce",
        r"Record Length,[^,]*,,(?P<names>Source,.+)\n[^,]*,[^,]*,,(?P<units>Second,.+)\n",
        settings_columns=3,
    ),
    Profile("Siglent SDS", r"(?P<names>Source,.+)\n(?P<units>Second,.+)\n", unit_setting="Vertical Units"),
    Profile("Siglent SDS", r"Horizontal Scale,.*\n(?P<names>(?P<units>Second(?:,Volt)+))\n"),
    Profile("LeCroy", r"LECROY.*,Waveform\nSegments,.*\n.*\n(?:#.*\n)+(?P<names>Time,.+)\n", time_unit="s"),
    Profile(
        "Graphtec GL",
        r"(?P<names>.+,[mu]s,.+)\nNO\.,(?:Date,)?Time,(?P<units>[mu]s(?:,(?!A[A-Z]*\d)[^,\n]*)*).*\n",
        renamed=r"(?P<channel>CH\d+),(?!CH ?\d+,)(?P<name>[^,\n]+),",
    ),
    Profile("Campbell Scientific TOA5", r"TOA5,.*\n(?P<names>.+)\n(?P<units>TS,.*)\n(?:,.*\n)?"),
)
