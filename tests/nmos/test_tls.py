import ssl

import trustme

from nmos.http import Tls


def test_files_may_be_named_by_text(tmp_path):
    authority, files = trustme.CA(), {name: tmp_path / f"{name}.pem" for name in ("cert", "key", "ca")}
    issued = authority.issue_cert("127.0.0.1")
    for pem, file in zip(
        (issued.cert_chain_pems[0], issued.private_key_pem, authority.cert_pem), files.values(), strict=True
    ):
        pem.write_to_path(file)
    tls = Tls(**{name: str(file) for name, file in files.items()})
    assert (tls, tls.scheme) == (Tls(**files), "https")
    assert isinstance(tls.server_context(), ssl.SSLContext) and len(tls.client_context().get_ca_certs()) == 1
