"""A certificate for the web port on loopback, made by OpenSSL."""

from tests.support.processes import run

TLS_KEYS = 'web_certificate_file = "web.pem"\nweb_key_file = "web.key"\n'


def make_web_certificate(tool, folder):
    words = (
        "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 30 -subj /CN=ndc "
        "-addext subjectAltName=IP:127.0.0.1 -keyout web.key -out web.pem"
    )
    run(tool("openssl"), *words.split(), cwd=folder)
