import csv
import io
import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

from densiq_service.cli import main
from densiq_service.commands import answering, progress
from densiq_service.operations import OPERATIONS

EXAMPLES = Path(__file__).parents[2] / "examples" / "files"
# Without vol of vol this is Black's model: the call is 100 (2 N(0.1) - 1).
BLACK = {"forward": 100, "expiry": 1, "model": {"type": "sabr", "alpha": 0.2, "beta": 1, "rho": 0, "nu": 0}}
CALL = 7.965567455405804
PRICE = BLACK | {"strikes": [100]}
COMMAND = [sys.executable, "-c", "from densiq_service.cli import main; main()"]


@pytest.fixture
def densiq(capsys, monkeypatch):
    monkeypatch.chdir(EXAMPLES)

    def run(line, stdin=b""):
        data = stdin if isinstance(stdin, bytes) else json.dumps(stdin).encode()
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(data)))
        main(line.split())
        return capsys.readouterr()

    return run


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("document", [PRICE, {"path": "/v1/prices", "body": PRICE}, [{"body": PRICE}]])
def test_a_request_bare_or_wrapped(densiq, document, encoding):
    out, err = densiq("price - --json", json.dumps(document).encode(encoding))
    assert json.loads(out)["call"] == pytest.approx([CALL], rel=1e-3)
    assert not err


def test_the_three_formats_agree(densiq):
    call = json.loads(densiq("price - --strikes 100 --json", BLACK).out)["call"][0]
    assert float(next(csv.DictReader(io.StringIO(densiq("price - --csv", PRICE).out)))["call"]) == call
    assert f"{call:.6g}" in densiq("price -", PRICE).out


def test_strikes_come_from_the_flag_or_the_request_or_the_quotes(densiq):
    quoted = BLACK | {"quotes": {"type": "black_vol", "strikes": [90], "values": [0.2]}}
    assert json.loads(densiq("price - --json", quoted).out)["strikes"] == [90]
    assert json.loads(densiq("price - --json", quoted | PRICE).out)["strikes"] == [100]
    surface = json.loads(densiq("price - --json --strikes 110", {"smiles": [PRICE]}).out)
    assert surface["smiles"][0]["result"]["strikes"] == [110]


def test_a_flag_takes_percent_and_basis_points(densiq):
    body = {"forward": 0.03, "expiry": 1, "model": BLACK["model"], "shift": 0.02}
    reply = json.loads(densiq("price - --json --strikes -0.5% -1e-3 2.7% 350bp", body).out)
    assert reply["strikes"] == [-0.005, -0.001, 0.027, 0.035]


def test_every_greek_is_a_column_and_a_terminal_folds_them(densiq, monkeypatch):
    model = {"type": "sde", "state": {"S": 100}, "diffusion": {"S": {"W": "20"}}}
    product = {"type": "european", "underlying": "S", "expiry": 1, "strikes": [90, 100]}
    body = {"model": model, "product": product, "greeks": True}
    rows = list(csv.DictReader(io.StringIO(densiq("price - --csv", body).out)))
    # Bachelier's gamma is the normal density over the deviation.
    for row, gamma in zip(rows, [0.01760327, 0.01994711], strict=True):
        assert abs(float(row["gamma.call"]) - gamma) <= float(row["gamma.error_estimate"]) < 0.01 * gamma
    (head,) = (line for line in densiq("price -", body).out.splitlines() if "gamma" in line)
    assert head.startswith("strikes")
    monkeypatch.setenv("COLUMNS", "60")
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    heads = [line for line in densiq("price -", body).out.splitlines() if line.startswith("strikes")]
    assert max(map(len, heads)) <= 60
    assert [name for line in heads for name in line.split()[1:]] == head.split()[1:]


def test_a_folder_stands_for_its_tables(densiq):
    names = " ".join(sorted(f"market/{each.name}" for each in (EXAMPLES / "market").iterdir()))
    assert densiq("import market").out == densiq(f"import {names}").out


def test_a_flag_that_changes_nothing_says_so(densiq):
    assert "--recovery is for reading files" in densiq("cva ../sabr_swap_cva.json --recovery 0.2").err


def test_flags_set_how_quotes_are_fitted(densiq):
    quotes = json.loads(densiq("import cube.csv --tolerance 0 --match-atm").out)["smiles"][0]["quotes"]
    assert (quotes["tolerance"], quotes["match_atm"]) == (0, True)
    bumpy = {
        "type": "black_vol",
        "strikes": [80, 90, 100, 110, 120],
        "values": [0.24, 0.22, 0.203, 0.2, 0.21],
    }
    body = {"forward": 100, "expiry": 1, "quotes": bumpy}
    flagged = densiq("calibrate - --json --match-atm", body).out
    assert flagged == densiq("calibrate - --json", body | {"quotes": bumpy | {"match_atm": True}}).out
    assert flagged != densiq("calibrate - --json", body).out


def test_a_chain_gives_back_the_model_that_made_it(densiq):
    out, err = densiq("calibrate chain.csv --json")
    for smile in json.loads(out)["smiles"]:
        fitted = [smile["result"]["model"][name] for name in ("alpha", "rho", "nu")]
        assert fitted == pytest.approx([0.2, -0.6, 0.9], abs=2e-3)  # prices are rounded to cents
    assert "put-call parity" in err
    assert "row 1: above the header" in err


def test_quotes_are_repriced_within_their_bands(densiq):
    read = json.loads(densiq("import quotes.csv").out)["smiles"]
    priced = json.loads(densiq("price quotes.csv --json").out)["smiles"]
    for smile, outcome in zip(read, priced, strict=True):
        bands = zip(
            smile["quotes"]["bid"], outcome["result"]["normal_vol"], smile["quotes"]["ask"], strict=True
        )
        assert all(bid - 1e-9 <= vol <= ask + 1e-9 for bid, vol, ask in bands)


def test_files_supply_the_curves_of_a_swap(densiq):
    reply = json.loads(
        densiq("cva swap.json --cds cds.csv --counterparty exemple --own bank --quotes cube.csv --json").out
    )
    assert [rate["start"] for rate in reply["swap_rates"] if not rate["interpolated"]] == [1, 2, 5, 8]
    # The first hazard rate is about the spread over the loss given default.
    assert reply["counterparty_curve"]["hazard_rates"][0] == pytest.approx(0.00625 / 0.6, rel=0.01)
    assert reply["own_curve"]["hazard_rates"][0] == pytest.approx(0.0028 / 0.65, rel=0.01)


@pytest.mark.parametrize("operation", OPERATIONS, ids=lambda operation: operation.path)
def test_every_operation_has_a_table_and_a_picture(densiq, operation, tmp_path):
    pytest.importorskip("matplotlib")
    body = next(iter(operation.samples.values()))
    out, _ = densiq(f"run - --path {operation.path} --plot {tmp_path}/out.svg", body)
    assert len(out.splitlines()) > 2
    assert "line2d" in (tmp_path / "out.svg").read_text()


@pytest.mark.parametrize(
    ("line", "stdin", "message"),
    [
        ("price missing.csv", b"", "missing.csv: No such file"),
        ("price -", b"", "is empty"),
        ("price -", b"{", "must be JSON"),
        ("price -", BLACK, "strikes is required"),
        ("price -", PRICE | {"\x1b[2J": 1}, "is not a field"),
        ("price -", b"strike,iv\n1,0.2", "--expiry is required"),
        ("price - --forward 1", PRICE, "--forward is for files"),
        ("price - --csv", [PRICE, PRICE], "--entry is required"),
        ("price - --plot out.doc", PRICE, "must end in"),
        ("price cds.csv", b"", "holds CDS curves"),
        ("price cube.csv --forwards a=b", b"", "--forwards must be pairs"),
        ("price cube.csv --discount-factor 0", b"", "--discount-factor must be"),
        ("calibrate -", {"smiles": 3}, "list of objects"),
        ("cva cds.csv", b"", "--cds"),
        ("cva swap.json --cds cds.csv", b"", "--counterparty must name one of Société Exemple, Own Bank"),
        ("cva swap.json --own bank", b"", "--cds is required"),
        ("cva - --quotes cube.csv", {}, "must hold a swap"),
        ("run -", PRICE, "needs a path"),
        ("run - --path prices", PRICE, "/v1/prices, .* got 'prices'"),
        ("price - --plot nowhere/out.png", PRICE, "folder that exists"),
        ("import swap.json", b"", "got JSON"),
        ("market swap.json --valuation-date 2026-01-02", b"", "--valuation-date is for a market's tables"),
        (f"portfolio book.csv --market {'0' * 64} --spot 99", b"", "--spot .* cannot change a stored one"),
        ("portfolio book.csv --market 323b7f5b", b"", "whole id"),
        ("portfolio book.csv --market market/curves.csv --currency EUR", b"", "--report-in is required"),
    ],
)
def test_bad_input_exits_with_one_line(densiq, line, stdin, message):
    with pytest.raises(SystemExit, match=message) as caught:
        densiq(line, stdin)
    assert caught.value.code.isprintable()


def test_a_refused_smile_sets_the_status_and_keeps_the_rest(densiq, capsys):
    with pytest.raises(SystemExit, match="3"):
        densiq("price -", {"smiles": [PRICE | {"name": "\x1b[2J"}, PRICE | {"expiry": -1}]})
    out = capsys.readouterr().out
    assert "black_vol" in out
    assert "smiles.1.expiry" in out
    assert "\x1b" not in out


def test_plots_name_their_extra(densiq, monkeypatch):
    monkeypatch.setattr(answering, "find_spec", lambda _: None)
    with pytest.raises(SystemExit, match=r"densiq\[plot\]"):
        densiq("price - --plot out.png", PRICE)


@pytest.mark.parametrize("on_terminal", [True, False])
def test_progress_shows_only_on_a_terminal(monkeypatch, on_terminal):
    stream = io.StringIO()
    stream.isatty = lambda: on_terminal
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr(progress, "_TICK_SECONDS", 0.001)
    with progress.progress("Working"):
        for _ in range(1000 if on_terminal else 5):
            time.sleep(0.005)
            if stream.getvalue():
                break
    assert ("Working: " in stream.getvalue()) == on_terminal


@pytest.mark.parametrize("flag", ["--help", "--version"])
def test_help_loads_nothing_heavy(flag):
    done = subprocess.run(
        [COMMAND[0], "-X", "importtime", *COMMAND[1:], flag], capture_output=True, text=True
    )
    assert (done.returncode, "densiq" in done.stdout) == (0, True)
    assert "numpy" not in done.stderr
    assert "pydantic" not in done.stderr


@pytest.mark.skipif(os.name != "posix", reason="needs signals")
def test_a_closed_pipe_and_an_interrupt_are_quiet():
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with (
        subprocess.Popen([*COMMAND, "import", EXAMPLES / "cds.csv"], **pipes) as closed,
        subprocess.Popen([*COMMAND, "import", "-"], **pipes) as interrupted,
    ):
        closed.stdout.close()
        interrupted.stdin.write(
            b"\n" * 2**21
        )  # more than a pipe holds, so it returns once that is being read
        interrupted.send_signal(signal.SIGINT)
        assert (closed.stderr.read(), closed.wait()) == (b"", 141)
        assert (interrupted.stderr.read(), interrupted.wait()) == (b"", -signal.SIGINT)
