import ssl

from nmos.http import Tls
from tests.support.certificates import issue


def test_files_may_be_named_by_text(tmp_path):
    files = issue(tmp_path)
    tls = Tls(**{name: str(file) for name, file in files.items()})
    assert (tls, tls.scheme) == (Tls(**files), "https")
    assert isinstance(tls.server_context(), ssl.SSLContext) and len(tls.client_context().get_ca_certs()) == 1
