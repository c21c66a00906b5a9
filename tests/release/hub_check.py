"""Check a CSV submission against a hub's `tasks.json`, as the hubverse's specification defines it.

It shares no code with the exporter. To check a file by hand:

    python tests/release/hub_check.py tasks.json FILE [DAYS]

DAYS is the time from the reference date to the target date of horizon 0, where that is not 0.
"""

import csv
import json
import math
import re
import sys
from collections import Counter, defaultdict
from datetime import date
from itertools import product
from pathlib import Path

OUTPUT = ["output_type", "output_type_id", "value"]
DATES = {"target_end_date", "target_date"}


def faults_of(tasks, file, horizon_zero=0):
    """Every way in which the file breaks the hub's rules, each beginning with the rule's name."""
    config, file = json.loads(Path(tasks).read_text()), Path(file)
    named = re.fullmatch(r"(\d{4}-\d\d-\d\d|\w+)-(\w+-\w+)\.csv", file.name, re.ASCII)
    if not named or named[2] != file.parent.name:
        return ["name: not <model id>/<round id>-<model id>.csv"]
    round_ = next((each for each in config["rounds"] if named[1] in round_ids(each)), None)
    if round_ is None:
        return [f"round: the hub has no {named[1]}"]
    with file.open(newline="") as lines:
        reader = csv.DictReader(lines)
        rows = [{k: "" if v == "NA" else v for k, v in row.items()} for row in reader]
    columns = sorted({column for task in round_["model_tasks"] for column in task["task_ids"]})
    if sorted(reader.fieldnames) != sorted(columns + OUTPUT) or not rows:
        return [f"columns: {reader.fieldnames}, with {len(rows)} rows"]

    faults = []
    if round_["round_id_from_variable"] and {row[round_["round_id"]] for row in rows} != {named[1]}:
        faults.append("round: the rows are not all of the round in the file's name")
    if len({key(row, [*columns, *OUTPUT[:2]]) for row in rows}) < len(rows):
        faults.append("duplicates: two rows predict the same thing")
    unclaimed = rows
    for task in round_["model_tasks"]:
        valid = {column: set(allowed(task["task_ids"].get(column)) or [""]) for column in columns}
        valid["output_type"] = set(task["output_type"])
        own, rest = [], []
        for row in unclaimed:
            (own if all(row[c] in values for c, values in valid.items()) else rest).append(row)
        unclaimed = rest
        faults += value_faults(task, own, columns) + required_faults(task, own, columns)
        faults += horizon_faults(task, own, horizon_zero) + sample_faults(task, own, columns)
    faults += [f"combination: no model task has {row}" for row in unclaimed[:1]]
    return list(dict.fromkeys(faults))


def allowed(values, kinds=("required", "optional")):
    return [str(v) for kind in kinds for v in (values or {}).get(kind) or [] if v != "NA"]


def round_ids(round_):
    if not round_["round_id_from_variable"]:
        return [round_["round_id"]]
    return [v for t in round_["model_tasks"] for v in allowed(t["task_ids"][round_["round_id"]])]


def key(row, columns):
    return tuple(row[column] for column in columns)


def grouped(rows, columns):
    groups = defaultdict(list)
    for row in rows:
        groups[key(row, columns)].append(row)
    return groups


def value_faults(task, rows, columns):
    faults = []
    for (kind, *_), group in grouped(rows, ["output_type", *columns]).items():
        output = task["output_type"][kind]
        low, high = output["value"].get("minimum", -math.inf), output["value"].get("maximum")
        for text in (row["value"] for row in group):
            if not (math.isfinite(float(text)) and low <= float(text) <= (high or math.inf)):
                faults.append(f"range: a {kind} is outside it")
            if output["value"]["type"] == "integer" and not re.fullmatch(r"-?\d+", text):
                faults.append(f"type: a {kind} is not an integer")
        if kind in ("mean", "median") and any(row["output_type_id"] for row in group):
            faults.append(f"id: a {kind} has one")
        if kind == "quantile":
            pairs = sorted((float(row["output_type_id"]), float(row["value"])) for row in group)
            levels, values = {level for level, _ in pairs}, [value for _, value in pairs]
            needed = set(map(float, allowed(output["output_type_id"], ["required"])))
            if not needed <= levels <= set(map(float, allowed(output["output_type_id"]))):
                faults.append("levels: a required quantile is missing, or one is not allowed")
            if values != sorted(values):
                faults.append("order: quantiles decrease")
    return faults


def is_required(output):
    params = output.get("output_type_id_params", {})
    older = params.get("is_required") or output.get("output_type_id", {}).get("required")
    return bool(output.get("is_required", older))


def required_faults(task, rows, columns):
    """Each submitted value must come with every required value of the other columns."""
    derived = DATES if "horizon" in columns else set()
    columns = [c for c in columns if c not in derived and allowed(task["task_ids"].get(c))]
    required = [allowed(task["task_ids"][column], ["required"]) for column in columns]
    required.append([kind for kind, output in task["output_type"].items() if is_required(output)])
    present = {key(row, [*columns, "output_type"]) for row in rows}
    wanted = set(product(*required))
    for row in present:
        wanted |= set(product(*({own, *more} for own, more in zip(row, required, strict=True))))
    return [f"required: {missing} is missing" for missing in sorted(wanted - present)[:1]]


def horizon_faults(task, rows, horizon_zero):
    unit = task["target_metadata"][0].get("time_unit")
    for row in rows:
        start = row.get("origin_date") or row.get("reference_date")
        end = row.get("target_end_date") or row.get("target_date")
        if start and end and row.get("horizon"):
            start, end = date.fromisoformat(start), date.fromisoformat(end)
            days = (end - start).days - horizon_zero
            months = 12 * (end.year - start.year) + end.month - start.month
            if {"day": days, "week": days / 7, "month": months}[unit] != int(row["horizon"]):
                return [f"horizon: {row['horizon']} does not lead from {start} to {end}"]
    return []


def sample_faults(task, rows, columns):
    rows = [row for row in rows if row["output_type"] == "sample"]
    if not rows:
        return []
    params, faults = task["output_type"]["sample"]["output_type_id_params"], []
    compound = params.get("compound_taskid_set", columns)
    joint = [c for c in columns if c not in compound and not (c in DATES and "horizon" in columns)]
    samples = grouped(rows, ["output_type_id"])
    for (name,), sample in samples.items():
        if not (name.isdigit() if params["type"] == "integer" else name):
            faults.append("sample id: not of the hub's type")
        if params["type"] == "character" and len(name) > params["max_length"]:
            faults.append("sample id: too long")
        if len({key(row, compound) for row in sample}) > 1:
            faults.append("compound: a sample spans two compound tasks")
    if len({frozenset(key(row, joint) for row in sample) for sample in samples.values()}) > 1:
        faults.append("joint: the samples do not all cover the same values")
    sizes = Counter(key(sample[0], compound) for sample in samples.values()).values()
    if min(sizes) < params["min_samples_per_task"] or max(sizes) > params["max_samples_per_task"]:
        faults.append("samples: too few or too many")
    return faults


if __name__ == "__main__":
    found = faults_of(*sys.argv[1:3], *map(int, sys.argv[3:]))
    print("\n".join(found) or "The file passes.")
    sys.exit(bool(found))
