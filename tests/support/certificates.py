"""Certificates as files."""

import trustme


def issue(folder, authority=None, name="127.0.0.1", **options):
    """The paths of `cert`, `key` and `ca`, which are written in `folder`. The authority is new unless it is given."""
    authority = authority or trustme.CA()
    identity = authority.issue_cert(name, **options)
    pems = {"cert": identity.cert_chain_pems[0], "key": identity.private_key_pem, "ca": authority.cert_pem}
    folder.mkdir(exist_ok=True)
    for key, pem in pems.items():
        pem.write_to_path(folder / f"{key}.pem")
    return {key: folder / f"{key}.pem" for key in pems}
