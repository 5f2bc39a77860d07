"""Self-signed certificates for origins and listeners on loopback."""

import base64
import hashlib
import ssl

from .programs import run


class Certificate:
    """For one IP address. Whoever is given `file` to trust accepts it."""

    def __init__(self, folder, host):
        self.host = host
        self.file, self.key = folder / f"{host}.pem", folder / f"{host}.key"
        run("openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256",
            "-nodes", "-days", 2, "-subj", f"/CN={host}", "-addext", f"subjectAltName=IP:{host}",
            "-out", self.file, "-keyout", self.key)

    def server(self):
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        context.load_cert_chain(self.file, self.key)
        return context

    def pin(self):
        """The hash of the public key, as browsers take it."""
        pem = run("openssl", "pkey", "-in", self.key, "-pubout").stdout
        key = base64.b64decode("".join(pem.splitlines()[1:-1]))
        return base64.b64encode(hashlib.sha256(key).digest()).decode()


def bundle(path, *certificates):
    path.write_text("".join(certificate.file.read_text() for certificate in certificates))
    return path
