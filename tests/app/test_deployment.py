"""The deployment files, as far as they can be checked without an engine or a cluster."""

import kubernetes_validate
import yaml

from nmos_mxl.config import ControllerConfig, NodeConfig, RegistryConfig, load
from tests.support import ROOT

MODELS = {"node": NodeConfig, "registry": RegistryConfig, "controller": ControllerConfig}


def test_the_kubernetes_files_match_its_schemas_and_configure_our_servers():
    folder, commands = ROOT / "deploy/kubernetes", []
    listed = yaml.safe_load((folder / "kustomization.yaml").read_text())["resources"]
    assert {*listed, "kustomization.yaml"} == {each.name for each in folder.iterdir()}
    for document in (each for name in listed for each in yaml.safe_load_all((folder / name).read_text())):
        kubernetes_validate.validate(document, "1.32", strict=True)
        if document["kind"] == "Deployment":
            (container,) = document["spec"]["template"]["spec"]["containers"]
            environment = {each["name"]: each.get("value", "127.0.0.9") for each in container["env"]}
            assert load(MODELS[container["args"][0]], environment=environment).http.advertise_host == "127.0.0.9"
            commands += container["args"]
    assert sorted(commands) == ["controller", "node", "node", "registry"]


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
