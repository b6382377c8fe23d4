def test_the_demo_leaves_other_peoples_files_alone(cli, tmp_path):
    (tmp_path / "ndc.toml").write_text("mine")
    assert "ndc.toml: exists already" in cli("demo", "--dir", tmp_path, "--json", status=2).stderr
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
