import contextlib
import os
import pty
import select
import shlex
import signal
import subprocess
import sys
import termios
import time
from fractions import Fraction

import pytest

import certtm as ct
from certtm.cli import main
from certtm.cli.arguments import _COMMANDS
from tests.oracle import assert_encloses

CORES = """
(FPCore (x) :name "sine" :pre (<= 0 x 2) (sin x))
(FPCore (x) :name "free" (+ x 1))
(FPCore (x) :name "pole" :pre (<= -1 x 1) (/ 1 x))
(FPCore (x) :name "square" :pre (<= -3 x 1) (* x x))
"""
# A line of minima and a tiny tolerance: far more work than any of these tests waits for.
ENDLESS = "bound 'sin(exp(x*y+z))^2 + cos(exp(x*y+z))^2 + sin(9*w*x)^2*z' x=0..3 y=0..3 z=0..1 w=0..2 --tol 1e-300"


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "cores.fpcore").write_text(CORES)

    def call(line):
        code = main(shlex.split(line))
        return code, *capsys.readouterr()

    return call


@pytest.mark.parametrize("line", [f"{name} {each}" for name, (*_, lines) in _COMMANDS.items() for each in lines])
def test_every_example_in_the_help_runs_and_has_json(run, line):
    code, out, err = run(line)
    assert (code, err) == (0, "") and out.strip()
    code, out, _ = run(line + " --json")
    assert code == 0 and ct.loads(out) is not None


def test_a_model_prints_its_terms_and_an_outward_remainder(run):
    assert run("model 'exp(x)' x=-1..1 --order 2")[1].splitlines()[1:] == [
        "    1",
        "  + x",
        "  + 0.5*x^2",
        "  + [-0.1322, 0.2183]",
    ]


def test_a_series_prints_exact_coefficients(run):
    assert run("series '1/tan(x)' --order 2")[1].split() == ["1/tan(x)", "=", "x^-1", "-", "1/3*x", "+", "O(x^3)"]


@pytest.mark.parametrize(
    "box", ["x=-2..-1", "x=[-2,-1]", "x = [-2, -1]", "'x = -2 .. -1'", "x=-2 .. -1", "x=[min(-2,0);-1]"]
)
def test_minus_signs_and_every_form_of_a_range(run, box):
    found = ct.loads(run(f"bound --json -x^2 {box} --tol 1e-20")[1])
    assert_encloses(found.minimum, -4, 1e-20)
    assert_encloses(found.maximum, -1, 1e-20)


def test_options_take_negative_numbers(run):
    assert ct.loads(run("model -x x=-2..0 --center -1e-1 --json")[1]).center == {"x": Fraction(-1, 10)}
    found = ct.loads(run('ode "y\'=-y" y=-1 --from -1 --to -pi --tol 1e-30 --times -2,-3 --json')[1])
    assert_encloses(found["flow"]("-pi")["y"], "-exp(pi - 1)", 1e-30)
    assert_encloses(found["table"][0]["state"]["y"], "-exp(1)", 1e-25)


@pytest.mark.parametrize(
    ("line", "code", "start"),
    [
        ("prove 'sin(x) <= x' x=0..1", 0, "proved"),
        ("prove 'exp(x) > 1 + x' x=-1..1", 1, "refuted at x = 0"),
        ("prove 'exp(x) <= 2.72' x=0..1 --timeout 0", 3, "unknown"),
        ('ode "x\'=x^2" x=1 --to 2', 3, "Flow from t = 0"),
    ],
)
def test_exit_codes(run, line, code, start):
    found = run(line)
    assert found[0] == code and found[1].startswith(start)


@pytest.mark.parametrize(
    "line",
    [
        "",
        "modle x",
        "model",
        "model x",
        "model 2x x=0..1",
        "model x x=0...1",
        "model x x=1..0",
        "model x x=0..1 x=0..2",
        "model x + 1 x=0..1",
        "model x x=(0,1)",
        "model x x=0,5..1",
        "model x x=0..1 --order",
        "model x x=0..1 --order two",
        "model x x=0..1 --ordre 2",
        "model x x=0..1 --plot picture.doc",
        "model x x=0..1 --coq nowhere/lemma.v",
        "model 1/x x=-1..1",
        "series sqrt(x)",
        "series x x=0..1",
        "bound missing.fpcore",
        "bound cores.fpcore --name other",
        "bound cores.fpcore --tol abc",
        "bound cores.fpcore --rtol -1",
        "bound cores.fpcore --timeout soon",
        "bound x x=0..1 --jobs 0",
        "bound x x=0..1 --timeout soon",
        "prove x x=0..1",
        "integrate 1/x x=-1..1",
        "ode y=1 --to 1",
        "ode \"y''=-y\" y=1 --to 1",
        'ode "y\'=-y" --to 1',
        'ode "y\'=-y" y=1',
    ],
)
def test_bad_input_gives_one_line_and_code_2(run, line):
    code, out, err = run(line)
    assert (code, out) == (2, "") and err.startswith("certtm: ") and err.count("\n") == 1


def test_a_core_that_cannot_be_treated_does_not_stop_the_others(run):
    code, out, err = run("bound cores.fpcore")
    sine, free, pole, square = out.splitlines()
    assert code == 0 and sine.startswith("sine: [") and square == "square: [0, 9]" and "2 of 4" in err
    assert "no range" in free and "no range" in pole
    assert run("bound cores.fpcore --name free")[0] == 2


def test_files_are_written_only_on_success(run, tmp_path):
    (tmp_path / "old.v").write_text("kept")
    assert run("prove 'x < 0' x=0..1 --coq old.v")[0] == 1
    assert run("prove 'gamma(x) > 0' x=1..2 --coq old.v")[0] == 2
    assert (tmp_path / "old.v").read_text() == "kept"
    assert run("model 'exp(x)' x=0..1 --order 3 --coq old.v --plot model.svg")[0] == 0
    assert "Lemma" in (tmp_path / "old.v").read_text() and "<svg" in (tmp_path / "model.svg").read_text()
    assert sorted(path.name for path in tmp_path.iterdir()) == ["cores.fpcore", "model.svg", "old.v"]


def test_jobs_and_a_scheduler_give_the_same_answer(run):
    distributed = pytest.importorskip("distributed")
    line = "bound 'sin(x*y) + x/9' x=0..4 y=0..4 --json --tol 1e-9"
    assert_encloses(ct.loads(run(line + " --jobs 2")[1]).maximum, "13/9", 1e-9)
    options = {"n_workers": 1, "threads_per_worker": 1, "processes": False, "protocol": "tcp://"}
    with distributed.LocalCluster(host="127.0.0.1", dashboard_address="127.0.0.1:0", **options) as cluster:
        assert_encloses(ct.loads(run(f"{line} --scheduler {cluster.scheduler_address}")[1]).maximum, "13/9", 1e-9)


def test_a_terminal_shows_progress_and_ctrl_c_prints_the_best_result():
    screen, terminal = pty.openpty()
    termios.tcsetwinsize(terminal, (24, 50))
    command = [sys.executable, "-m", "certtm", *shlex.split(ENDLESS), "--json", "--timeout", "100"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=terminal) as process:
        os.close(terminal)
        shown, deadline = b"", time.monotonic() + 60
        while shown.count(b"%") < 10 and time.monotonic() < deadline and process.poll() is None:
            with contextlib.suppress(OSError):
                shown += os.read(screen, 4096) if select.select([screen], [], [], 1)[0] else b""
        process.send_signal(signal.SIGINT)
        out = process.communicate(timeout=60)[0]
    os.close(screen)
    assert b"%" in shown and process.returncode == 130
    assert max(len(line) for line in shown.split(b"\r") if b"%" in line) + len("^C") < 50
    assert_encloses(ct.loads(out).minimum, 1, 10)


def shell(line, **environment):
    command = f"{shlex.quote(sys.executable)} -m certtm {line}"
    return subprocess.run(command, shell=True, capture_output=True, text=True, env=os.environ | environment, timeout=60)


def test_streams_that_are_closed_or_full():
    closed = shell("bound 2x x=0..1 2>&-")
    assert (closed.returncode, closed.stdout) == (2, "")
    if os.path.exists("/dev/full"):
        full = shell("prove 'x < 2' x=0..1 >/dev/full")
        assert full.returncode == 2 and full.stderr.count("\n") == 1 and "No space" in full.stderr


def test_streams_in_ascii_keep_names_and_signs():
    assert "at \\u03b8 ~ 1.57" in shell("bound 'sin(θ)' θ=0..2 --tol 1e-25", PYTHONIOENCODING="ascii").stdout


@pytest.mark.parametrize(("error", "code"), [(ValueError("odd\nfault"), 70), (MemoryError(), 3)])
def test_a_fault_is_not_taken_for_a_refutation(run, monkeypatch, error, code):
    def prove(*_, **__):
        raise error

    monkeypatch.setattr("certtm.cli.commands.prove", prove)
    found, out, err = run("prove 'x < 2' x=0..1")
    assert (found, out, err.count("\n")) == (code, "", 1)


@pytest.mark.parametrize(
    ("line", "advice"),
    [
        ("modle x", "did you mean model?"),
        ("--json bound x x=0..1", "the first word"),
        ("model x x=0..1 --ordre 3", "did you mean --order?"),
        ("bound x x=0..1 -tol 1e-3", "did you mean --tol?"),
        ("bound x x=0..1 —tol=1e-3", "did you mean --tol?"),
        ("bound x x=0..1 --Tol 1e-3", "did you mean --tol?"),
        ("bound x x=0..1 -j 2", "did you mean --jobs?"),
        ("series x --timeout 1", "series has no option --timeout; see certtm series --help"),
    ],
)
def test_a_mistyped_option_gets_advice(run, line, advice):
    code, _, err = run(line)
    assert code == 2 and advice in err


def test_other_spellings_of_options(run, capsys):
    assert run("model -x x= -pi .. -1 --centre=-2 --errors zero-centered")[0] == 0
    with pytest.raises(SystemExit, match="0"):
        run("help ode")
    assert "--table N" in capsys.readouterr().out


@pytest.mark.parametrize("box", ["x=0..1,y=-2..3", "'x=0..1 y=-2..3'", "'x = [0, 1], y = [-2, 3]'", "x=0..1, y=-2..3"])
def test_several_ranges_in_one_word(run, box):
    assert ct.loads(run(f"model x+y {box} --center x=0,y=1 --json")[1]).box == {"x": (0, 1), "y": (-2, 3)}


@pytest.mark.parametrize(
    ("line", "advice"),
    [
        *((f"bound x x={text}", "as x=0..1 or x=[0,1]") for text in ("0:1", "0…1", "[0,1)")),
        ("model x x=0..1 --center x=0..1", "one number for each name"),
        ("model x+y x=0..1 y=0..1 --center 0", "one number for each name"),
        ("series x x=0..1", "one number for each name"),
        ("model x", "such as x=0..1"),
        ("integrate 1", "such as x=0..1"),
    ],
)
def test_advice_about_ranges_is_in_the_words_of_the_command(run, line, advice):
    code, _, err = run(line)
    assert code == 2 and advice in err


def test_a_flow_that_stops_early_keeps_its_table_and_picture(run, tmp_path):
    code, out, _ = run('ode "y\'=y^2" y=1 --to 2 --times 0.5,1.5 --json --plot flow.svg')
    (row,) = ct.loads(out)["table"]
    assert code == 3 and (tmp_path / "flow.svg").exists()
    assert_encloses(row["state"]["y"], 2, 1e-6)


def test_a_flow_is_not_solved_for_times_outside_its_span(run, monkeypatch):
    monkeypatch.delattr("certtm.cli.commands.solve_ivp")
    assert "the time 4 is not between" in run('ode "y\'=-y" y=1 --to pi --times 1,4')[2]


def test_a_flow_does_not_show_parameters_as_variables(run):
    flow = ct.loads(run('ode "y\'=-k*c*y" y=1 k=1..2 c=3 --to 1 --json')[1])
    assert flow.names == ("y",)
    assert_encloses(flow(1)["y"], "exp(-6)", 0.05)


@pytest.mark.parametrize(
    ("words", "advice"),
    [("\"y'=-y\" 'y(0)=1'", "as y=..."), ('"y\'=1" y=1 t=5', "--from"), ("\"y'=v, v'=-y\" y=1 v=0", "of its own")],
)
def test_equations_as_people_write_them_get_advice(run, words, advice):
    code, _, err = run(f"ode {words} --to 1")
    assert code == 2 and advice in err


@pytest.mark.parametrize("file", ["-", "/dev/stdin"])
def test_cores_come_through_a_pipe(file):
    command = [sys.executable, "-m", "certtm", "bound", file, "--name", "square"]
    assert subprocess.run(command, input=CORES, capture_output=True, text=True).stdout == "square: [0, 9]\n"


def test_cores_that_are_refused_say_so_on_standard_error(run):
    assert "0 of 1" in run("bound cores.fpcore --name free")[2]
    assert "did you mean sine?" in run("bound cores.fpcore --name Sine")[2]


@pytest.mark.parametrize(
    ("file", "better"), [("my-lemma.v", "my_lemma.v"), ("1.v", "_1.v"), ("cores.fpcore", "cores.v")]
)
def test_a_file_name_that_coqc_rejects_is_refused(run, file, better):
    code, out, err = run(f"prove 'x < 2' x=0..1 --coq {file}")
    assert (code, out) == (2, "") and err.endswith(f"name it {better}\n")


@pytest.mark.parametrize("locked", ["old.v", "."])
def test_a_read_only_file_or_folder_is_refused_before_the_work(run, tmp_path, monkeypatch, locked):
    (tmp_path / "old.v").write_text("kept")
    monkeypatch.setattr("os.access", lambda path, _: not os.path.samefile(path, locked))  # root may write anywhere
    code, out, err = run("prove 'x < 2' x=0..1 --coq old.v")
    assert (code, out, (tmp_path / "old.v").read_text()) == (2, "", "kept") and "read-only" in err


def test_a_series_prints_a_wide_coefficient_by_its_ends(run):
    lo, hi = map(float, run("series 'between(1,2)*x'")[1].split("[")[1].split("]")[0].split(","))
    assert 0.999 < lo <= 1 and 2 <= hi < 2.001
