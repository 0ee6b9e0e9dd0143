"""The functions of our own nodes, which are found by the tag on their ports."""

from collections.abc import Mapping
from urllib.parse import quote

from .._errors import ApiError
from .._store import Json
from .._time import format_time
from . import _answers as answers
from ._nodes import FUNCTION_TAG, STATUS_SERVICE, Nodes
from ._view import View


class Functions:
    def __init__(self, view: View, nodes: Nodes) -> None:
        self._view, self._nodes = view, nodes

    def all(self) -> list[tuple[Json, str]]:
        """Each function's node and name."""
        view = self._view
        known: dict[tuple[str, str], Json] = {}
        for port in (*view.resources["sender"].values(), *view.resources["receiver"].values()):
            if node := view.node_of(port):
                known |= {(node["id"], name): node for name in port.get("tags", {}).get(FUNCTION_TAG, ())}
        return sorted(((node, name) for (_, name), node in known.items()), key=lambda each: (each[0]["label"], each[1]))

    def find(self, text: str) -> tuple[Json, str]:
        """A function's node and name, by `NAME` or `NODE/NAME`. Letter case counts only if it has to."""
        known = {(node["id"], name): node for node, name in self.all()}
        names = {key: f"{node['label']}/{key[1]}" for key, node in known.items()}
        for fold in (str, str.casefold):
            found = [key for key in known if fold(text) in map(fold, (key[1], names[key], "/".join(key)))]
            if len(found) == 1:
                return known[found[0]], found[0][1]
            if found:
                listed = ", ".join(f"{names[each]} ({each[0]})" for each in found[:8])
                raise ApiError(400, f"{text!r} fits {len(found)} functions: {listed}; give NODE/NAME, by label or id")
        others = f"there are: {', '.join(sorted(names.values())[:20])}" if names else "the registry has none"
        raise ApiError(404, f"no function is called {text!r}; {others}")

    async def get(self, node: Json, name: str) -> Json:
        return await self._call(node, "GET", _path(name))

    async def set(
        self,
        node: Json,
        name: str,
        values: Mapping[str, object],
        *,
        at: int | None = None,
        ramp_ms: float = 0,
        dry_run: bool = False,
    ) -> Json:
        body = {"parameters": dict(values), "at": None if at is None else format_time(at), "ramp_ms": ramp_ms}
        body |= {"dry_run": True} if dry_run else {}
        return await self._call(node, "PATCH", _path(name), body)

    async def cancel(self, node: Json, name: str) -> Json:
        """Call off the changes that are scheduled."""
        return await self._call(node, "DELETE", f"{_path(name)}/pending")

    async def _call(self, node: Json, method: str, path: str, body: object = None) -> Json:
        report: Json = await self._nodes.call(node, STATUS_SERVICE, method, path, body, answers.Function)
        return report | {"detail": self._view.with_names(str(report.get("detail", "")))}


def _path(name: str) -> str:
    if "/" in name or not name.strip("."):  # no function has such a name, and it would lead to another route
        raise ApiError(404, f"no function is called {name!r:.80}")
    return f"functions/{quote(name, safe='')}"
