"""The public interface as lines of text, each of which is a compatibility guarantee.

    python -m tests.release.surface

adds the current lines to surface.txt and removes none. Run it for each release, after adding newly documented Python
names to the tables below. RPCs and events are recorded separately, in proto/released.binpb.
"""

import inspect
import tempfile
from dataclasses import asdict
from enum import EnumType
from operator import attrgetter
from pathlib import Path
from typing import get_args

import httpx
import typer
from prometheus_client import REGISTRY

import lotwise
from lotwise._cli import build_app
from lotwise_transport.config.settings import Service
from tests.support import command
from tests.support.plants import EXAMPLES
from tests.support.stack import ThreadStack, wait_until

SURFACE_FILE = Path(__file__).with_name("surface.txt")
PLANT = Path(__file__).with_name("0.1.0") / "plant"

# The Python interface that the user docs show, in this or an earlier release. A name that they omit is private.
TYPES = "Client Comparison Evaluation InputError InputNotice NotApplicableError Plan Plant Result ServiceError"
PARAMETERS = {
    "read": "path decimal dates encoding mapping",
    "plan": "plant method seconds gap seed effort previous out progress threads",
    "evaluate": "plant plan",
    "compare": "plant seconds seed effort",
    "report": "name plant plan first last groups businesses sites lines suppliers",
    "pegging": "plant plan item period site",
    "actions": "plant plan",
    "prices": "plant plan resource item period seconds effort",
    "headroom": "plant plan items groups by seconds effort",
    "why_short": "plant plan seconds effort",
    "sweep": "plant factor levels method seconds seed effort",
    "rank_factors": "plant factors method seconds seed effort",
    "export_mps": "plant out method tightened",
    "Plan.of": "plant orders",
    "Client": "server token tls_ca tls_cert tls_key timeout",
    "Client.__enter__": "",
    "Client.push": "plant plant_id restart request_id etag validate_only",
    "Client.revise_demand": "plant_id lines request_id etag validate_only",
    "Client.send": "plant_id kind data request_id etag validate_only",
    "Client.delete": "plant_id etag allow_missing",
    "Client.wait": "plant_id revision",
    "Client.plants": "",
    "Client.status": "plant_id",
    "Client.revisions": "plant_id",
    "Client.plans": "plant_id",
    "Client.plant": "plant_id revision",
    "Client.result": "plant_id plan_id",
    "Client.record": "plant_id plan_id",
    "Client.b2mml": "plant_id plan_id",
    "Client.difference": "plant_id before after",
    "Client.watch": "plant_id",
    "Client.what_if": "plant_id changes title",
    "Client.quote": "plant_id item period quantity site",
    "Client.scenarios": "plant_id",
    "Client.drop": "plant_id scenario_id",
}
ATTRIBUTES = {
    "Plant": "items.ids items.index resources.ids resources.index periods.ids periods.index outside_demand capacity",
    "Plan": "orders carried",
    "Evaluation": "valid breaches complete shortfall.rush_late shortfall.short shortfall.policy cost"
    " costs.setup costs.production costs.transport costs.holding costs.backlog costs.unmet costs.penalty costs.waste"
    " costs.surplus costs.overtime costs.idle stock backlog sales load overtime idle",
    "Result": "plant plan evaluation status method cost lower_bound gap bound_at_shortfall least_shortfall seconds"
    " causes actions changes complete summary",
    "Comparison": "results left_out lower_bound best saving summary",
    "Action": "kind item quantity period to_period order message",
    "Pegging": "serves depends_on",
    "Progress": "seconds cost complete lower_bound",
    "InputError": "faults",
    "Fault": "message source row column value",
    "ServiceError": "code",
}


def describe_surface(temporary_directory):
    with ThreadStack(temporary_directory) as stack:
        return {
            *_describe_python_calls(),
            *_describe_attributes(stack),
            *_describe_analysis_attributes(),
            *_describe_commands(),
            *_describe_local_outputs(temporary_directory),
            *_describe_served_interface(stack),
        }


def _describe_python_calls():
    yield from (f"python {name}" for name in TYPES.split() if hasattr(lotwise, name))
    for name, documented_names in PARAMETERS.items():
        signature = inspect.signature(attrgetter(name)(lotwise))
        parameters = [parameter for parameter in signature.parameters.values() if parameter.name != "self"]
        yield f"python {name}"
        required_names = [parameter.name for parameter in parameters if _is_required(parameter)]
        yield f"python {name} needs ({', '.join(required_names)})"
        for position, parameter in enumerate(parameters):
            for keyword in set(_list_keywords(parameter)) & set(documented_names.split()):
                yield f"python {name} takes {keyword}"
                if parameter.kind is parameter.POSITIONAL_OR_KEYWORD:
                    yield f"python {name} takes {keyword} at {position}"


def _list_keywords(parameter):
    """Return the name of `parameter` or, for `**keywords: Unpack[TypedDict]`, the keys of the TypedDict."""
    if parameter.kind is not parameter.VAR_KEYWORD:
        return [parameter.name]
    (typed_dict,) = get_args(parameter.annotation)
    return list(typed_dict.__annotations__)


def _is_required(parameter):
    return parameter.default is parameter.empty and parameter.kind is not parameter.VAR_KEYWORD


def _describe_attributes(stack):
    updates = []
    result = lotwise.plan(PLANT, effort=1, progress=updates.append)
    with lotwise.Client(stack.get_address(Service.PLANNER)) as client:
        service_error = _capture_error(lotwise.ServiceError, lambda: client.status("no-such-plant"))
    input_error = _capture_error(lotwise.InputError, lambda: lotwise.plan(PLANT, method="magic"))
    samples = {
        "Plant": result.plant,
        "Plan": result.plan,
        "Evaluation": result.evaluation,
        "Result": result,
        "Comparison": lotwise.compare(EXAMPLES / "tablets", effort=1),
        "Action": result.actions[0],
        "Pegging": lotwise.pegging(PLANT, result, "stool"),
        "Progress": updates[0],
        "InputError": input_error,
        "Fault": input_error.faults[0],
        "ServiceError": service_error,
    }
    for type_name, paths in ATTRIBUTES.items():
        for path in paths.split():
            attrgetter(path)(samples[type_name])
            yield f"attribute {type_name}.{path}"
    yield from _describe_json_keys("json compare", samples["Comparison"].summary())


def _describe_analysis_attributes():
    """Yield the fields of each analysis's result, which docs/guide/questions.md defines as those of its JSON output."""
    plan = lotwise.plan(PLANT, effort=1)
    for name, analysis_result in {
        "prices": lotwise.prices(PLANT, plan, period="2027-04", effort=1),
        "headroom": lotwise.headroom(PLANT, plan, items="stool", effort=1),
        "why_short": lotwise.why_short(EXAMPLES / "wheels-rush", effort=1),
        "sweep": lotwise.sweep(PLANT, "demand", [1], effort=1),
        "rank_factors": lotwise.rank_factors(PLANT, ["setup-cost"], effort=1),
    }.items():
        yield from _describe_json_keys(f"attribute {name}()", asdict(analysis_result))


def _capture_error(error_type, call):
    try:
        call()
    except error_type as error:
        return error
    raise AssertionError(f"no {error_type.__name__} was raised")


def _describe_commands(cli_command=None, name="lotwise"):
    cli_command = cli_command or typer.main.get_command(build_app())
    yield f"command {name}"
    arguments = [parameter for parameter in cli_command.params if parameter.param_type_name == "argument"]
    yield from (f"command {name} takes argument {position + 1}" for position in range(len(arguments)))
    for parameter in cli_command.params:
        is_flag = parameter.param_type_name == "option"
        label = parameter.opts[0] if is_flag else f"argument {arguments.index(parameter) + 1}"
        yield from (f"command {name} {flag}" for flag in parameter.opts + parameter.secondary_opts if is_flag)
        annotation = parameter.type_descriptor.annotation
        for choices in (annotation, *get_args(annotation)):
            if isinstance(choices, EnumType):
                yield from (f"command {name} {label} may be {choice.value}" for choice in choices)
        if parameter.envvar:
            yield f"command {name} {label} from {parameter.envvar}"
    for subcommand_name, subcommand in getattr(cli_command, "commands", {}).items():
        yield from _describe_commands(subcommand, f"{name} {subcommand_name}")


def _describe_local_outputs(temporary_directory):
    plan, effort_flags = temporary_directory / "plan", ("--effort", 1)
    rush_plant, overloaded_plant = EXAMPLES / "wheels-rush", EXAMPLES / "dixon-silver-setup-times"
    late_plant = temporary_directory / "late"
    late_plant.mkdir()
    (late_plant / "items.csv").write_text("item,lead_time\nA,1\n")
    (late_plant / "demand.csv").write_text("item,1,2\nA,5,5\n")
    for arguments in (
        ("plan", PLANT, "--out", plan, *effort_flags),
        ("plan", PLANT, "--from", plan, *effort_flags),
        ("plan", late_plant, *effort_flags),
        ("plan", rush_plant, "--method", "mrp"),
        ("plan", temporary_directory / "missing"),
        ("check", PLANT),
        ("evaluate", overloaded_plant, overloaded_plant / "published"),
        ("peg", PLANT, plan, "stool"),
        ("actions", PLANT, plan),
        ("prices", PLANT, plan, "--period", "2027-04"),
        ("headroom", PLANT, plan, "--item", "stool", *effort_flags),
        ("why-short", late_plant, *effort_flags),
        ("sweep", PLANT, "demand", 1, *effort_flags),
        ("factors", PLANT, "setup-cost", *effort_flags),
    ):
        yield from _describe_json_keys(f"json {arguments[0]}", command.run_cli(*arguments, "--json").json)
    yield from (f"plan folder {file.name}" for file in plan.iterdir())
    for file in plan.glob("*.csv"):
        columns = file.read_text("utf-8-sig").splitlines()[0].split(",")
        yield from (f"plan folder {file.name} {column}" for column in columns)


def _describe_served_interface(stack):
    with lotwise.Client(stack.get_address(Service.PLANNER)) as client:
        client.push(PLANT, "works")
        client.send("works", "budget.set", {"plan_id": "current"})
        client.send("works", "stock.counted", {"lines": [{"item": "plank", "quantity": 0}]})
        client.wait("works", client.send("works", "period.closed", {}).revision)
        client.wait("complete", client.push(EXAMPLES / "tablets", "complete").revision)
    with httpx.Client(base_url=stack.console_url, trust_env=False, timeout=120) as console:
        for path, methods in console.get("/openapi.json").json()["paths"].items():
            for method, operation in methods.items():
                route = f"route {method.upper()} {path}"
                yield route
                yield from (f"{route} takes {parameter['name']}" for parameter in operation.get("parameters", ()))
        for report in console.get("/v1/reports").json()["reports"]:
            response = console.get(f"/v1/plants/works/plans/current/reports/{report['name']}")
            yield from _describe_json_keys(f"report {report['name']}", response.raise_for_status().json())
    wait_until(lambda: REGISTRY.get_sample_value("lotwise_plan_gap_ratio", {"plant": "complete"}) is not None)
    yield from _describe_metrics()


def _describe_metrics():
    for collector in list(REGISTRY._collector_to_names):
        declared_labels = getattr(collector, "_labelnames", None)  # A metric has no sample until it is first counted.
        for metric in collector.collect():
            if metric.name.startswith("lotwise_"):
                labels = metric.samples[0].labels if declared_labels is None else declared_labels
                yield f"metric {metric.name} is a {metric.type}"
                yield from (f"metric {metric.name} by {label}" for label in labels)


def _describe_json_keys(prefix, data, path=""):
    if isinstance(data, dict):
        for key, value in data.items():
            yield f"{prefix} {path}.{key}"
            yield from _describe_json_keys(prefix, value, f"{path}.{key}")
    elif isinstance(data, list | tuple):
        for value in data:
            yield from _describe_json_keys(prefix, value, f"{path}[]")


def read_recorded_surface():
    return set(SURFACE_FILE.read_text().splitlines())


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        SURFACE_FILE.write_text(
            "".join(f"{line}\n" for line in sorted(read_recorded_surface() | describe_surface(Path(temporary))))
        )
