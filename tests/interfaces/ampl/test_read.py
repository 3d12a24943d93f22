import gzip
import random
import re
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from regip_core import RegIP
from regip_core.interfaces.ampl import files, read
from tests.interfaces.ampl.nlfiles import INF, nearest_point, nl, with_defined_variables

SUFFIXES = [(4, "scaling_factor", {1: 10}), (1, "priority", {0: 7})]
TEXT = with_defined_variables(suffixes=SUFFIXES)
BINARY = with_defined_variables(suffixes=SUFFIXES, binary="<")
PAIRED = nl([1, 2], "o77 v0", [("o2 v0 v1", "complements", 3, 1)], bounds=[(0, INF), (0, 3)])
ENCODINGS = {
    "text": TEXT,
    "CRLF": TEXT.replace(b"\n", b"\r\n"),
    "CR": TEXT.replace(b"\n", b"\r"),
    "comments": TEXT.replace(b"\n", "\t# é, 1\n".encode()),
    "blank lines and spaces": b"\n" + TEXT.replace(b"\n", b" \n\n "),
    "byte-order mark": TEXT.decode().encode("utf-8-sig"),
    "UTF-16": TEXT.decode().encode("utf-16"),
    "binary": BINARY,
    "big-endian": with_defined_variables(suffixes=SUFFIXES, binary=">"),
    "gzip": gzip.compress(TEXT),
    "gzipped binary": gzip.compress(BINARY),
}


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_every_encoding_gives_the_same_answer(problem_of, encoding):
    result = RegIP(problem_of(ENCODINGS[encoding])).run()
    assert result.success
    assert_allclose([*result.x, *result.y], [1, 2, 0.5], atol=1e-6)
    assert_array_equal(result.x, RegIP(problem_of(TEXT)).run().x)


@pytest.mark.parametrize("binary", [None, "<", ">"])
def test_every_kind_of_bound_and_constant_is_read(problem_of, binary):
    limits = [(-1, 2), (-INF, 3), (4, INF), (-INF, INF), (5, 5)]
    rows = [(constant, *pair) for constant, pair in zip(["n0.5", "s-3", "l70000", "n0", "n0"], limits, strict=True)]
    problem = problem_of(nl([1, 2, 3, 4, 5], None, rows, bounds=limits, binary=binary))
    assert list(zip(problem.lower, problem.upper, strict=True)) == limits
    assert list(zip(problem.constraint_lower, problem.constraint_upper, strict=True)) == limits
    assert problem.x0.tolist() == [1, 2, 3, 4, 5]
    assert (problem.objective(problem.x0), *problem.constraints(problem.x0)) == (0, 0.5, -3, 70000, 0, 0)


def test_numbers_are_rounded_correctly(problem_of):
    rng = random.Random(0)
    texts = [f"{rng.uniform(-1, 1) * 10 ** rng.randint(-6, 9):.{rng.randint(0, 19)}f}" for _ in range(3000)]
    texts += [repr(rng.uniform(-1, 1) * 10 ** rng.randint(-24, 18)) for _ in range(3000)]
    texts += [f"{2**52 + k}.{tail}" for k in range(4) for tail in ("5", "49", "51")]  # at and beside a tie
    texts += [str(2**64), "1e-100", "1e-5", "1.e-05"]
    texts += ["1e-320", "1.7976931348623157E+308", "+3", ".5", "5.", "-0", "9007199254740993", "0" * 40 + "1.25"]
    start = "".join(f"{j} {text}\n" for j, text in enumerate(texts))
    data = re.sub(rb"(?<=\n)(\d+ 0\.0\n)+", start.encode(), nl([0] * len(texts)))
    assert problem_of(data).x0.tolist() == list(map(float, texts))


def test_a_maximized_objective_is_negated(problem_of):
    problem = problem_of(nl([2], "o2 v0 v0", gradient={0: 3}, maximize=True))
    assert (problem.objective([2]), *problem.gradient([2]), *problem.hessian([2], [], 1)) == (-10, -7, -2)


def test_the_first_of_several_objectives_is_used_with_a_warning(problem_of):
    data = nl([2], "v0").replace(b" 1 0 1 0 0", b" 1 0 2 0 0") + b"O1 1\nn5\n"
    with pytest.warns(UserWarning, match="2 objectives; the first is used"):
        assert problem_of(data).objective([2]) == 2


def test_scaling_factors_are_used_and_an_unknown_suffix_is_skipped(problem_of):
    suffixes = [(4, "scaling_factor", {1: 10}), (1, "scaling_factor", {0: 4}), (6, "scaling_factor", {0: 0.5})]
    problem = problem_of(nearest_point(suffixes=[*suffixes, (0, "colour", {0: 3}), (7, "budget", {0: 1.5})]))
    assert_array_equal(problem.variable_scale, [np.nan, 10])
    assert (*problem.constraint_scale, problem.objective_scale) == (4, 0.5)
    result = RegIP(problem).run()
    assert_allclose([*result.x, *result.y, *result.z], [2, 1, 2, 0, 4], atol=1e-6)


def test_names_come_from_the_files_beside_the_model(tmp_path):
    (tmp_path / "case 1.v2.nl.gz").write_bytes(gzip.compress(nearest_point()))
    (tmp_path / "case 1.v2.col").write_bytes("\ufeffa\r\nb['é 1']\r\n".encode())
    (tmp_path / "case 1.v2.row").write_text("budget\ncost\n")
    problem = read(tmp_path / "case 1.v2.nl.gz")
    assert (*problem.variable_names, *problem.constraint_names) == ("a", "b['é 1']", "budget")


def test_names_of_another_model_are_ignored_with_a_warning(tmp_path, problem_of):
    (tmp_path / "model.col").write_text("a\nb\nc\n")
    with pytest.warns(UserWarning, match="model.col is ignored: it has 3 names, and the model needs 2"):
        assert problem_of(nearest_point()).variable_names is None


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "data, names",
    [(b"", None), (b"a\nb\ne\nd\n", ("a", "b")), ("Müller\nMöller\n".encode("cp1252"), ("Müller", "Möller"))],
    ids=["empty", "with defined variables", "Windows code page"],
)
def test_name_files_are_read_as_their_writers_leave_them(tmp_path, problem_of, data, names):
    (tmp_path / "model.col").write_bytes(data)
    assert problem_of(TEXT).variable_names == names


def test_a_file_that_may_be_cut_inside_its_last_number_gets_a_warning(problem_of):
    with pytest.warns(UserWarning, match="does not end in a line break"):
        assert problem_of(nl([1], gradient={0: 2500}).removesuffix(b"00.0\n")).objective([1]) == 25


def test_discrete_variables_are_refused_with_their_count_unless_relaxed(problem_of):
    data = nl([0], "o5 o1 v0 n2.4 n2", integers=1)
    with pytest.raises(ValueError, match="has 1 integer variable, .* relax_integers"):
        problem_of(data)
    assert_allclose(RegIP(problem_of(data, relax_integers=True)).run().x, [2.4])
    with pytest.raises(ValueError, match="has 2 variables in special ordered sets"):
        problem_of(nearest_point(suffixes=[(0, "sosno", {0: 1, 1: 1})]))


@pytest.mark.parametrize(
    "old, new, cause",
    [
        ("g3 1 1 0", "var x;", "starts with 'g' .* starts with 'var x;"),
        ("g3 1 1 0", "g3 1 x 0", "expected a line such as"),
        (" 2 1 1 0 0", " 2 -1 1 0 0", "expected the numbers of variables"),
        (" 2 1 1 0 0", " 0 1 1 0 0", "no variables"),
        (" 2 1 1 0 0", " 2 1 1 0 0 3", "logical constraints are not supported"),
        ("1 16.0", "5 1 3", "a complementarity needs a variable from 1 to 2, not 3"),
        ("1 16.0", "5 4 1", "the kind of a complementarity is 0 to 3"),
        ("0 0.5 5.0", "5 1 1", "the kind of a bound is 0 to 4"),
        ("o2", "f0 2", "imported function 0 is used before its F segment"),
        ("v1", "h1:a", "expected an operator, a variable or a number"),
        ("o2", "o64", r"o64 \(a piecewise-linear term\) is not supported"),
        ("o2", "o999", "o999 is not supported"),
        ("o2", "*", "expected an operator, a variable or a number, found '\\*'"),
        ("v1", "v9", "there is no variable 9"),
        ("v1", "v-1", "there is no variable -1"),
        ("v1", "v99999999999", "expected a 32-bit integer"),
        ("v1", "v3", "defined variable 3 is used before its V segment"),
        ("V3 0 0", "V2 0 0", "a second segment"),
        ("V3 0 0", "V1 0 0", "defined variables are numbered from 2"),
        ("n6.0", "n6,5", "expected a number, found '6,5'"),
        ("n6.0", "nnan", "expected a number, found 'nan'"),
        ("n6.0", "n6 7", "expected the end of the line, found '7'"),
        ("C0", "C1", "there is no constraint 1"),
        ("0 0.5 5.0", "0 0.5", "expected a number, found the end of the line"),
        ("0 0.5 5.0", "7 0.5", "the kind of a bound is 0 to 4"),
        ("x2", "x-2", "a count cannot be -2"),
        ("b", "r", "a second 'r' segment"),
        ("k1", "Q1", "expected a segment"),
    ],
)
def test_a_malformed_file_gets_its_line_and_cause(problem_of, old, new, cause):
    lines = [line.split("\t")[0] for line in TEXT.decode().splitlines()]
    number = lines.index(old)
    lines[number] = new
    with pytest.raises(ValueError, match=f"model.nl: line {number + 1}: .*{cause}"):
        problem_of("\n".join(lines).encode())


def test_a_file_cut_after_any_line_is_refused_with_a_line(problem_of):
    lines = TEXT.splitlines(keepends=True)
    for kept in range(1, len(lines)):
        with pytest.raises(ValueError, match="cut short") as error:
            problem_of(b"".join(lines[:kept]))
        assert f"line {kept}:" in str(error.value) or "the header claims" in str(error.value)


@pytest.mark.parametrize("data", [TEXT[: TEXT.rindex(b" ") + 2], BINARY, gzip.compress(TEXT)], ids=["text", "b", "gz"])
def test_a_file_cut_at_any_byte_is_refused(problem_of, data):
    for size in range(len(data)):
        with pytest.raises(ValueError, match=r"(line|byte) \d+: "):
            problem_of(data[:size])


@pytest.mark.parametrize("packed", [bytes, gzip.compress])
@pytest.mark.parametrize("line", [b"1,2,3,4\n", b"gene,level\n", b"b\n"])
def test_a_large_wrong_file_is_refused_before_it_is_read_whole(tmp_path, packed, line):
    (tmp_path / "table").write_bytes(packed(line * (2**24 // len(line))))
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=r"table: line [12]: "):
            read(tmp_path / "table")
        assert tracemalloc.get_traced_memory()[1] < 2**23
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("packed", [bytes, gzip.compress])
def test_a_file_is_read_up_to_the_limit_on_its_size(problem_of, monkeypatch, packed):
    data = TEXT + b"\n" * 2**21
    monkeypatch.setattr(files, "SIZE_LIMIT", len(data))
    assert problem_of(packed(data)).x0.size == 2
    with pytest.raises(ValueError, match="model.nl: the file holds more than .* GiB"):
        problem_of(packed(data + b"\n"))


@pytest.mark.parametrize("data", [ENCODINGS["gzip"][:-8] + bytes(8), b"\x1f\x8b\x08\xff\xff"], ids=["sum", "flags"])
def test_damaged_gzip_data_is_refused(problem_of, data):
    with pytest.raises(ValueError, match="gzip data is damaged"):
        problem_of(data)


@pytest.mark.parametrize(
    "old, new",
    [
        (b" 2 1 1 0 0\n", b" 900000000 1 1 0 0\n"),
        (b" 2 1 1 0 0\n", b" 2 " + b"9" * 30 + b" 1 0 0\n"),
        (b" 2 0 0 0 0\n", b" 900000000 0 0 0 0\n"),
        (b"\nx2\n", b"\nx900000000\n"),
        (b"\no0\n", b"\no54\n900000000\n"),
    ],
)
def test_absurd_sizes_are_refused_before_any_allocation(problem_of, old, new):
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=r"line \d+"):
            problem_of(TEXT.replace(old, new))
        assert tracemalloc.get_traced_memory()[1] < 1e6
    finally:
        tracemalloc.stop()


@pytest.mark.filterwarnings("ignore:.*(objectives|line break)")
@pytest.mark.parametrize("original", [TEXT, BINARY, PAIRED], ids=["text", "binary", "complementarity"])
def test_a_mutated_file_is_refused_or_can_be_evaluated(problem_of, original):
    rng, accepted, attempts = random.Random(1), 0, 500
    for _ in range(attempts):
        data = bytearray(original)
        for _ in range(rng.randint(1, 3)):
            at, source = rng.randrange(len(data)), rng.randrange(len(data))
            new = rng.choice([b"", b"%d" % rng.randrange(80), rng.randbytes(1), data[source : source + 6]])
            data[at : at + rng.choice([0, 1, 1, len(new)])] = new
        try:
            problem = problem_of(bytes(data))
        except ValueError as error:
            assert "model.nl: " in str(error)
            continue
        accepted += 1
        y = np.ones(problem.constraint_lower.size)
        assert problem.jacobian(problem.x0).size == problem.jacobian_structure[0].size
        assert problem.hessian(problem.x0, y, 1).size == problem.hessian_structure[0].size
    assert 0 < accepted < attempts / 2
