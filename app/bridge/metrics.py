"""A bridge's status as Prometheus metrics."""

from prometheus_client.metrics_core import CounterMetricFamily, GaugeMetricFamily, Metric

from .bodies import Copy, Status

_LABELS = ["direction", "peer", "flow", "domain"]


def metrics(status: Status) -> list[Metric]:
    state = GaugeMetricFamily("nmos_mxl_copy_state", "1 for the state that a copy is in", labels=[*_LABELS, "state"])
    rate = GaugeMetricFamily("nmos_mxl_copy_bits_per_second", "What the flow needs", labels=_LABELS)
    lag = GaugeMetricFamily("nmos_mxl_copy_lag_seconds", "How far behind the clock it is", labels=_LABELS)
    count = CounterMetricFamily("nmos_mxl_copy_grains", "Grains or samples carried", labels=_LABELS)
    lost = CounterMetricFamily("nmos_mxl_copy_lost", "Grains or samples that were not", labels=_LABELS)
    restarts = CounterMetricFamily("nmos_mxl_copy_restarts", "Times that it was set up again", labels=_LABELS)
    copies: list[tuple[str, str, Copy]] = [("in", each["origin"], each) for each in status["replicas"]]
    copies += [("out", each["destination"], each) for each in status["sends"]]
    for direction, peer, copy in copies:
        labels = [direction, peer, copy["flow_id"], copy["domain_id"]]
        state.add_metric([*labels, copy["state"]], 1)
        rate.add_metric(labels, copy["mbps"] * 1e6)
        count.add_metric(labels, copy["count"])
        lost.add_metric(labels, copy["lost"])
        restarts.add_metric(labels, copy["restarts"])
        if copy["lag_ms"] is not None:
            lag.add_metric(labels, copy["lag_ms"] / 1000)
    used = GaugeMetricFamily("nmos_mxl_bridge_bits_per_second", "What the copies hold", labels=["direction"])
    used.add_metric(["in"], status["receiving_mbps"] * 1e6)
    used.add_metric(["out"], status["sending_mbps"] * 1e6)
    limit = GaugeMetricFamily("nmos_mxl_bridge_limit_bits_per_second", "The most that they may, each way")
    if status["max_mbps"] is not None:
        limit.add_metric([], status["max_mbps"] * 1e6)
    clocks = GaugeMetricFamily("nmos_mxl_bridge_clock_offset_seconds", "How far a peer is ahead", labels=["peer"])
    for peer, offset in {each["origin"]: each["clock_offset_ms"] for each in status["replicas"]}.items():
        if offset is not None:
            clocks.add_metric([peer], offset / 1000)
    registered = status["registration"]["state"] == "registered"
    presence = GaugeMetricFamily("nmos_mxl_registered", "1 while the bridge is registered", int(registered))
    return [state, rate, lag, count, lost, restarts, used, limit, clocks, presence]
