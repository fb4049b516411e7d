"""`coordsim info`"""

import json
from argparse import Namespace
from typing import Any

import coordsim
from coordsim.cli.flags import (
    add_command,
    add_format_flag,
)


def define(commands: Any) -> None:
    command = add_command(commands, "info", "describe samples", "info names.parquet")
    command.add_argument("file", help="a sample file or a history")
    add_format_flag(command)


def run(arguments: Namespace) -> None:
    import pandas as pd

    from coordsim.cli.output import print_frame
    from coordsim.frames import records, table_text
    from coordsim.history.manifest import is_history, read_manifest
    from coordsim.storage.places import Place
    from coordsim.storage.sample_file import format_version

    samples = coordsim.load(arguments.file)
    columns = samples.columns
    facts: dict[str, Any] = {}
    if is_history(place := Place.of(arguments.file)):
        facts["history_version"] = read_manifest(place).format_version
    elif place.is_file():
        facts["format_version"] = format_version(place)
    facts |= {
        "scheme": samples.scheme,
        "salt": samples.salt,
        "power": samples.power,
        "row": columns["row"],
        "key": samples.key_types,
        "keep": columns["keep"],
        "value": columns["value"],
    }
    if not samples._sketch.layout.has_keys:
        facts |= {"store_keys": False, "seed_bits": samples._sketch.layout.seed_bits}
    if (period := samples._sketch.layout.period).every:
        facts |= {name: given for name, given in period._asdict().items() if given}
    if arguments.format == "json":
        return print(json.dumps(facts | {"rows": list(records(samples.info()))}, indent=2))
    if arguments.format == "table":
        facts["key"] = ", ".join(f"{name} ({kind})" for name, kind in samples.key_types.items())
        facts["row"] = (
            columns["row"] if isinstance(columns["row"], str) else ", ".join(columns["row"])
        )
        facts["keep"] = ", ".join(columns["keep"])
        lines = pd.DataFrame({"": list(facts), " ": [str(fact) for fact in facts.values()]})
        print(table_text(lines).lstrip("\n"), end="\n\n")
    return print_frame(samples.info(), arguments.format)
