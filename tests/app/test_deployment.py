"""The deployment files, as far as they can be checked without an engine or a cluster."""

import kubernetes_validate
import yaml

from nmos_mxl.config import BridgeConfig, ControllerConfig, NodeConfig, RegistryConfig, load
from tests.support import ROOT

MODELS = {"node": NodeConfig, "registry": RegistryConfig, "controller": ControllerConfig, "bridge": BridgeConfig}


def test_the_kubernetes_files_match_its_schemas_and_configure_our_servers():
    folder, commands = ROOT / "deploy/kubernetes", []
    listed = yaml.safe_load((folder / "kustomization.yaml").read_text())["resources"]
    assert {*listed, "kustomization.yaml"} == {each.name for each in folder.iterdir()}
    for document in (each for name in listed for each in yaml.safe_load_all((folder / name).read_text())):
        kubernetes_validate.validate(document, "1.32", strict=True)
        if document["kind"] in ("Deployment", "DaemonSet"):
            (container,) = document["spec"]["template"]["spec"]["containers"]
            environment = {each["name"]: each.get("value", "127.0.0.9") for each in container["env"]}
            assert load(MODELS[container["args"][0]], environment=environment).http.advertise_host == "127.0.0.9"
            commands += container["args"]
    assert sorted(commands) == ["bridge", "controller", "node", "node", "registry"]


def test_the_compose_services_are_configured_and_published_only_on_loopback():
    services = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]
    del services["domains"]
    for service in services.values():
        assert load(MODELS[service["command"][0]], environment=service["environment"]).registry.urls
        assert service["healthcheck"]["test"] and all(each.startswith("127.0.0.1:") for each in service["ports"])
    assert [each.split(":")[-2:] for each in services["reader"]["volumes"][:2]] == [
        ["/domain_a", "ro"],
        ["/domain_b", "ro"],
    ]


def test_the_two_hosts_of_the_compose_profile_share_no_domain():
    services = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]
    mounts = {
        name: {volume.split("}")[1].split(":")[0] for volume in each["volumes"] if "MXL_ROOT" in volume}
        for name, each in services.items()
        if "volumes" in each
    }
    assert mounts["bridge-1"] == mounts["writer-1"] | mounts["writer-2"]
    assert mounts["bridge-2"] == mounts["far-reader"] == mounts["domains"] - mounts["bridge-1"] != set()
    assert {name for name, each in services.items() if "profiles" in each} == {"bridge-1", "bridge-2", "far-reader"}
