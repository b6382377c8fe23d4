import struct
from datetime import UTC, datetime

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec, utils

from station import InputError
from station.cd11.data import DataBody, build_data_frame
from station.cd11.fields import sized
from station.cd11.subframe import Subframe
from station.cd11.trust import Trust
from station.cd11.verdicts import Verdict, Verdicts
from station.keys.certificates import generate_key
from station.keys.dsa import without_deprecation_warning
from station.keys.key_folder import KeyFolder
from station.keys.ring import KeyRing, Signer
from tests.support.builders import FRAME_NS, T0_NS, block, data_frame, make_keys

GOOD = Verdicts(Verdict.VERIFIED, (Verdict.VERIFIED, Verdict.VERIFIED))


def judge(trust, frame):
    return trust.judge("XARR", frame, DataBody.decode(frame.body))


def framed(subframe, signer):
    return build_data_frame("XARR", 1, T0_NS, FRAME_NS, [subframe], signer)


def test_signatures_verify_by_the_byte_ranges_of_the_reference(tmp_path):
    keys, _ = make_keys(tmp_path)
    raw = data_frame(keys, 1).raw
    trailer = int.from_bytes(raw[4:8])
    subframe = raw[68 + 20 :]
    key_offset = int.from_bytes(subframe[4:8])
    for holder, signed, closing in [
        ("XARR", raw[:trailer], raw[trailer:]),
        ("A0", subframe[8:key_offset], subframe[key_offset:]),
    ]:
        key_id, size, r, s = struct.unpack_from(">ii32s32s", closing)
        pem = (tmp_path / f"trust/XARR.{holder}.{key_id}.pem").read_bytes()
        der = utils.encode_dss_signature(int.from_bytes(r), int.from_bytes(s))
        x509.load_pem_x509_certificate(pem).public_key().verify(
            der, signed, ec.ECDSA(hashes.SHA256())
        )
        assert size == 64


def test_verdicts(keys, trust, tmp_path):
    stranger, _ = make_keys(tmp_path)
    assert judge(trust, data_frame(keys, 1)) == GOOD
    assert judge(trust, data_frame(None, 1)).frame == Verdict.UNSIGNED
    assert judge(trust, data_frame(stranger, 1)).subframes == (Verdict.UNKNOWN_KEY,) * 2


def test_a_site_key_signs_only_for_its_site(keys, trust):
    frame = framed(Subframe.build(block(), keys.signer("A1")), keys.signer("A0"))
    assert judge(trust, frame) == Verdicts(Verdict.BAD_SIGNATURE, (Verdict.BAD_SIGNATURE,))


def test_a_certificate_counts_only_for_data_of_its_own_time(tmp_path):
    validity = datetime(2023, 1, 1, tzinfo=UTC), datetime(2024, 1, 1, tzinfo=UTC)
    generate_key("XARR", "XARR", tmp_path, tmp_path, validity)
    keys, trust = KeyFolder(tmp_path, "XARR").ring(), Trust.load(tmp_path)
    assert judge(trust, data_frame(keys, 1)) == GOOD
    assert judge(trust, data_frame(keys, 1, start_s=1e7)).frame == Verdict.UNKNOWN_KEY


def test_a_der_signature_is_accepted(tmp_path):
    name = generate_key("XARR", "XARR", tmp_path, tmp_path)
    key = serialization.load_pem_private_key((tmp_path / f"{name}.key").read_bytes(), None)
    signer = Signer(name.key_id, lambda data: key.sign(data, ec.ECDSA(hashes.SHA256())))
    assert (
        judge(Trust.load(tmp_path), data_frame(KeyRing("XARR", {"XARR": [(0, signer)]}), 1)) == GOOD
    )


@pytest.mark.parametrize("transformation_when_signed", [0, 2])
def test_a_subframe_signed_before_compression(keys, trust, transformation_when_signed):
    raw = bytearray(Subframe.build(block(), keys.signer("A0")).raw)
    raw[9] = transformation_when_signed
    plain = bytes(raw[8:96]) + sized(block().samples.astype(">i4").tobytes()) + bytes(4)
    raw[9], raw[-64:] = 2, keys.signer("A0").sign(plain)
    assert judge(trust, framed(Subframe.parse(bytes(raw)), None)).subframes == (Verdict.VERIFIED,)
    raw[130] ^= 1
    verdicts = judge(trust, framed(Subframe.parse(bytes(raw)), None))
    assert verdicts.subframes == (Verdict.BAD_SIGNATURE,)


@pytest.mark.filterwarnings("error")
def test_dsa_keys_give_forty_byte_signatures(tmp_path):
    with without_deprecation_warning():
        from cryptography.hazmat.primitives.asymmetric import dsa

        key, pem = dsa.generate_private_key(1024), serialization.Encoding.PEM
        name = x509.Name.from_rfc4514_string("CN=XARR")
        dates = datetime(2020, 1, 1), datetime(2030, 1, 1)
        builder = x509.CertificateBuilder(name, name, key.public_key(), 638, *dates)
        (tmp_path / "any name.pem").write_bytes(
            builder.sign(key, hashes.SHA256()).public_bytes(pem)
        )
        plain = serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
        (tmp_path / "XARR.XARR.638.key").write_bytes(key.private_bytes(pem, *plain))
    frame = data_frame(KeyFolder(tmp_path, "XARR").ring(), 1)
    assert len(frame.signature) == 40
    assert judge(Trust.load(tmp_path), frame) == GOOD


def test_a_bad_certificate_costs_only_itself(tmp_path):
    keys, _ = make_keys(tmp_path)
    (tmp_path / "trust/notes.pem").write_text("hello")
    trust = Trust.load(tmp_path / "trust")
    assert "notes.pem" in trust.problems[0]
    assert judge(trust, data_frame(keys, 1)) == GOOD


def test_private_keys_are_private_and_a_missing_one_is_named(tmp_path):
    make_keys(tmp_path)
    assert {path.stat().st_mode & 0o077 for path in tmp_path.glob("keys/*.key")} == {0}
    with pytest.raises(InputError, match=r"OTHER\.OTHER\.ID\.key"):
        KeyFolder(tmp_path / "keys", "OTHER").ring()
