import json
import shlex


def test_the_demo_runs_each_job_and_the_commands_that_it_shows_work(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    status, out, _ = cli("demo")
    assert status == 0 and out.count("== ") == 4
    units = json.loads((tmp_path / "gpu-echo-demo/demo-lot-results/results.json").read_text())["units"]
    assert f"faulty: {', '.join(unit['unit'] for unit in units if not unit['accepted'])}." in out
    commands = [shlex.split(line)[2:] for line in out.splitlines() if line.startswith("$ ")]
    assert [cli(*command).status for command in commands] == [0, 1, 1]
