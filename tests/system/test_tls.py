"""Setting up TLS as the manual says, between real processes."""


def test_keys_sets_up_tls_and_the_data_arrives(cli, station):
    station.plug_in("A0")
    station.configure("A0")
    folder, config, ndc_config = station.folder, station.config, station.ndc_config
    # The two ends share a folder here.
    ndc_config.write_text(f'tls = "ndc-tls"\n{ndc_config.read_text()}tls_peer = "XARR"\n')
    assert "keys tls" in cli("preflight", ndc_config, status=1).stdout
    written = [cli("keys", "tls", each, "-o", folder).stdout for each in (config, ndc_config)]
    assert "own certificate" in cli("keys", "tls", config, folder / "XARR.tls.pem", status=2).stderr
    installed = cli("keys", "tls", ndc_config, folder / "XARR.tls.pem").stdout
    assert installed.partition(": ")[2] == written[0].partition(": ")[2]
    cli("keys", "tls", config, folder / "NDC.tls.pem")
    assert (folder / "tls" / "own.key").stat().st_mode & 0o077 == 0
    station.start("ndc")
    assert "must call in TLS" in cli("preflight", config, "--json", status=1).stdout

    config.write_text(config.read_text().replace("routes =", 'tls_peer = "NDC"\nroutes ='))
    assert "speaks CD-1.1" in cli("preflight", config, "--json").stdout
    station.start("concentrator")
    station.record(30)
    station.deliver()
    assert sum(map(len, station.archive())) == station.benches["A0"].unit.samples_sent
