"""The node's Prometheus metrics."""

from collections.abc import Iterable, Iterator, Mapping

from prometheus_client.metrics_core import CounterMetricFamily, GaugeMetricFamily, Metric

import mxl

from .engine import Engine


def activations(counts: Mapping[tuple[str, str], int]) -> Metric:
    """`counts` are by kind and result."""
    family = CounterMetricFamily("nmos_mxl_activations", "IS-05 and IS-08 activations", labels=["kind", "result"])
    for labels, count in counts.items():
        family.add_metric(labels, count)
    return family


def merged(families: Iterable[Metric]) -> list[Metric]:
    """Prometheus wants each name once, and several adapters may count under the same one."""
    by_name: dict[str, Metric] = {}
    for family in families:
        if (first := by_name.setdefault(family.name, family)) is not family:
            first.samples += family.samples
    return list(by_name.values())


def port_metrics(engine: Engine) -> list[Metric]:
    labels = ["kind", "name"]
    count = CounterMetricFamily("nmos_mxl_grains", "Grains, or samples per channel, written or read", labels=labels)
    lost = CounterMetricFamily("nmos_mxl_lost", "Grains, or samples per channel, skipped or missed", labels=labels)
    restarts = CounterMetricFamily("nmos_mxl_worker_restarts", "Restarts of the worker process", labels=labels)
    lag = GaugeMetricFamily("nmos_mxl_lag_seconds", "How far the flow's head is behind the clock", labels=labels)
    state = GaugeMetricFamily("nmos_mxl_state", "1 for the present state", labels=[*labels, "state"])
    for port in engine.graph.ports.values():
        status, who = engine.status(port), [port.role, port.name]
        count.add_metric(who, status.count)
        lost.add_metric(who, status.lost)
        restarts.add_metric(who, engine.function_status(engine.graph.functions[port.function_id]).restarts)
        state.add_metric([*who, status.state], 1)
        if status.lag_ns is not None:
            lag.add_metric(who, status.lag_ns / 1e9)
    return [count, lost, restarts, lag, state]


def function_metrics(engine: Engine) -> list[Metric]:
    name = "nmos_mxl_function"
    state = GaugeMetricFamily(f"{name}_state", "1 for the present state", labels=["function", "state"])
    load = GaugeMetricFamily(f"{name}_load", "The share of each period that a call takes", labels=["function"])
    dropped = CounterMetricFamily(f"{name}_dropped", "Calls that there was no time for", labels=["function"])
    readings = GaugeMetricFamily(f"{name}_reading", "What the function measures", labels=["function", "reading"])
    values = GaugeMetricFamily(f"{name}_parameter", "What the function is set to", labels=["function", "parameter"])
    for function in engine.graph.listed.values():
        status = engine.function_status(function)
        state.add_metric([function.name, status.state], 1)
        load.add_metric([function.name], status.load)
        dropped.add_metric([function.name], status.dropped)
        for family, found in ((readings, status.readings), (values, engine.parameters(function).values(mxl.now()))):
            for key, number in _numbers(found):
                family.add_metric([function.name, key], number)
    return [state, load, dropped, readings, values]


def _numbers(value: object, path: str = "") -> Iterator[tuple[str, float]]:
    """Text has no place in a metric."""
    if isinstance(value, Mapping | list):
        for key, each in value.items() if isinstance(value, Mapping) else enumerate(value):
            yield from _numbers(each, f"{path}.{key}" if path else str(key))
    elif isinstance(value, int | float) and abs(value) < 1e300:
        yield path, float(value)
