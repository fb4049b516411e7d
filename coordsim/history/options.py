"""The options of `sample` that a history fixes at its first `add`."""

import json
from dataclasses import asdict
from typing import Any

from coordsim.errors import CoordsimError, check_flag, flag_of, refuse_unknown
from coordsim.history.manifest import Manifest
from coordsim.reading.options import READ_FIELDS, ReadOptions
from coordsim.sampling.options import SAMPLING_FIELDS, SamplingOptions
from coordsim.storage.places import Place

Options = dict[str, Any]
_OF_ONE_CALL = ("label", "aggregated", "threads", "client")


def given_options(options: Options) -> Options:
    known = dict.fromkeys([*READ_FIELDS, *SAMPLING_FIELDS, *_OF_ONE_CALL, "batch", "force"])
    refuse_unknown("option", options, known, "add")
    return {name: value for name, value in options.items() if value is not None}


def fixed_options(folder: Place, manifest: Manifest, given: Options) -> Options:
    """The history's options, once those given are seen to agree with them."""
    given = {name: value for name, value in given.items() if name not in _OF_ONE_CALL}
    if manifest.options is None:
        return _in_one_form(given)
    fixed = _in_one_form(manifest.options)
    for name in given.keys() - {"key_type"}:  # the keys' types are compared once they are read
        was = manifest.options.get(name)
        now = given[name]
        if name == "timezone" and (was, now) == (None, "UTC"):  # that only confirms it
            continue
        try:
            with_it = _in_one_form(manifest.options | {name: now})
        except CoordsimError:
            with_it = {}
        if with_it != fixed:
            raise CoordsimError(
                f"{name} ({flag_of(name)}) differs: {folder} was begun "
                f"{'without it' if was is None else f'with {was!r}'}, not with {now!r}. "
                "Leave it out, or copy the rows to a new history (coordsim add NEW OLD), whose "
                "options the next data will fix"
            )
    return manifest.options


def _in_one_form(options: Options) -> Options:
    """Checked, with the defaults of sampling filled in, and as JSON gives them back."""
    rule = SamplingOptions.among(options).rule
    to_read = asdict(ReadOptions.among(options))
    to_read["week_start"] = to_read["every"] and (to_read["week_start"] or "monday")
    settled = to_read | rule.settings()
    del settled["store_keys"]  # the history's rows show that
    return dict(json.loads(json.dumps({n: x for n, x in settled.items() if x is not None})))


def stores_keys(folder: Place, manifest: Manifest, given: Options) -> bool:
    """The first rows decide, whether they came as data or as samples."""
    asked = check_flag("store_keys", given.get("store_keys", True))
    if manifest.header is None:
        return asked
    has_keys = "seed_bits" not in manifest.header
    if has_keys and not asked:
        raise holds_keys(folder)
    if not has_keys and given.get("store_keys"):
        raise CoordsimError(f"{folder} was begun without keys; leave out store_keys")
    return has_keys


def refuse_listed_keys(options: Options) -> None:
    """For a history without keys, whose manifest would hold them among its options."""
    for name in ("value", "header"):
        if options.get("wide") == "keys" and options.get(name):
            raise CoordsimError(
                f'with wide="keys", {name} lists keys, and a history stores its options; to store '
                "no keys, add what `sample` gives with store_keys=False (--no-keys)"
            )


def holds_keys(folder: Place) -> CoordsimError:
    return CoordsimError(
        f"{folder} stores keys, so it takes no rows without them. To go on without keys, copy it: "
        "coordsim add NEW OLD --no-keys"
    )


def text_keys(manifest: Manifest) -> Options:
    """Text keys stay text on a night when all of them happen to be digits."""
    if not manifest.header or not manifest.options or "key_type" in manifest.options:
        return {}
    named = zip(manifest.options.get("key", ()), manifest.header["key_types"], strict=False)
    return {"key_type": [f"{name}=text" for name, kind in named if kind == "text"]}
