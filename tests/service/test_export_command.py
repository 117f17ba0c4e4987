"""`densiq export`, from a request's file to a running C program."""

import json
import math
import shutil
import subprocess

import pytest

from densiq_service.cli import main

MODEL = {"type": "sde", "state": {"S": 100}, "parameters": {"vol": 20}, "diffusion": {"S": {"W": "vol"}}}
PRODUCT = {"type": "european", "underlying": "S", "expiry": 4, "strikes": [100]}
BODY = {"model": MODEL, "product": PRODUCT, "rate": 0.05, "method": {"type": "expansion", "order": 3}}
CALLER = """
#include <stdio.h>
#include "price.c"

int main(void)
{
    const double state[] = {50}, parameters[] = {3}, strike = 50;
    double call = 0;
    const int status = price(state, parameters, 0, 9, 1, &strike, &call, 0, 0);
    printf("%.17g", call);
    return status;
}
"""


@pytest.fixture
def export(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(document, *options):
        text = document if isinstance(document, bytes) else json.dumps(document).encode()
        (tmp_path / "request.json").write_bytes(text)
        main(["export", "request.json", *options])

    return run


@pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")
def test_a_program_prices_other_numbers_with_the_function(export, tmp_path):
    export(BODY, "--name", "price", "-o", "price.c")
    (tmp_path / "main.c").write_text(CALLER)
    subprocess.run(["cc", "-std=c99", "-O2", "-Wall", "-Wextra", "-Werror", "main.c", "-lm"], check=True)
    assert float(subprocess.check_output(["./a.out"])) == pytest.approx(9 / math.sqrt(2 * math.pi), rel=1e-14)


@pytest.mark.parametrize("document", [BODY, {"path": "/v1/valuations", "body": BODY}, [{"body": BODY}]])
def test_the_request_gives_the_order_and_the_discount(export, document, capsys):
    export(document)
    source, notes = capsys.readouterr()
    assert "at order 3," in source
    assert repr(math.exp(-0.2)) in source
    assert not notes


def test_another_method_is_not_replaced_in_silence(export, capsys):
    export(BODY | {"method": {"type": "monte_carlo"}}, "--order", "2")
    source, notes = capsys.readouterr()
    assert "at order 2," in source
    assert "raw expansion at order 2" in notes


@pytest.mark.parametrize(
    ("document", "options", "message"),
    [
        (b"{", [], "must be JSON"),
        (b"\xff", [], "must be JSON"),
        (b"[" * 5000, [], "must be JSON"),
        (3, [], "must be an object"),
        ([BODY, BODY], [], "--entry is required"),
        ([BODY, 3], ["--entry", "1"], "must be an object"),
        (BODY, ["--entry", "1"], "from 0 to 0"),
        ([], [], "must be an object"),
        ({"path": "/v1/cva", "body": {}}, [], "path must be /v1/valuations"),
        ({"model": MODEL}, [], "product is required"),
        (BODY | {"a\nb": 1}, [], "is not a field"),
        (BODY | {"rate": math.nan}, [], "rate must be finite"),
        (BODY | {"method": {"type": "expansion", "around": "lognormal"}}, [], "method.around"),
        (BODY | {"model": MODEL | {"drift": {"S": "S**2"}}}, [], "model.drift.S .* column 2"),
        (BODY | {"model": MODEL | {"drift": {"S": "S^2"}}}, [], "closed form"),
        (BODY | {"product": PRODUCT | {"underlying": "max(S, 1)"}}, [], "must be smooth"),
        (BODY, ["--order", "0"], "order must be a whole number"),
        (BODY, ["--name", "f(); g"], "name must be"),
        (BODY, ["-o", "missing/price.c"], "No such file"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_input_exits_with_one_line(export, document, options, message, capsys):
    with pytest.raises(SystemExit, match=message) as caught:
        export(document, *options)
    assert caught.value.code.isprintable()
    assert not capsys.readouterr().out
